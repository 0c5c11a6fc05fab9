"""Reads what a raw's tags state: its time, place, colour, exposure and lens shading."""
