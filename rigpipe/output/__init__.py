"""Colour, writers and the hand-off to stitchers."""
