"""Loads the rig file into one immutable model of cameras, sensors and views."""
