"""Merges neighbouring frames into a crop before it is solved. See docs/temporal.md."""
