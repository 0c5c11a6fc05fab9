"""Cuts views into patches, groups those into tiles, and caches the tiles on disk."""
