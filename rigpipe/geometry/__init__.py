"""Lenses, poses, views, reverse-mapping tables and patch schedules."""
