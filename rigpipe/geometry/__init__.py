"""Lenses, poses, views, and the reverse maps from a view to the sensor."""
