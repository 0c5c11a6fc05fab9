"""Reads stored frames: files, folders and bags."""
