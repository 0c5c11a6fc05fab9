"""Turns Bayer samples into output pixels. `registry.py` lists the methods."""
