"""Encodes colour, writes stills, video and panoramas, and hands views to stitchers."""
