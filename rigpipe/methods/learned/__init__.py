"""Implements `fast` and `best`: a filter that a trained network steers, and graph sweeps."""
