"""Defines the kinds of task, each in its own package, and what they share."""
