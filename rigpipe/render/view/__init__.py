"""Renders a camera's views, tile by tile."""
