"""Puts a run together: its job, each set's work, its output and resuming, and `Renderer`."""
