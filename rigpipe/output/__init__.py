"""Writes finished pictures, as stills, video or a stream, and hands views to stitchers."""
