"""Writes a first rig file from raws or a calibration."""
