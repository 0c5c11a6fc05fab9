"""Reads and writes raw frames, and works out their levels, colour, shading and noise."""
