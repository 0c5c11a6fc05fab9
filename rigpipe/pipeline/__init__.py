"""The steps that every way of running shares: frames to sets, tasks, pixels and files."""
