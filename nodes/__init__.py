"""All that runs as a process."""
