"""Reads calibration files: one module for each tool's format."""
