"""What `rigpipe doctor` looks at."""
