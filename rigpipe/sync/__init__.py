"""Sorts frames into sets by their times and names, and chooses each one's temporal neighbours."""
