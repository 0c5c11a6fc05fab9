"""Captures live frames: cameras, pipes, commands, watched folders and users' own code."""
