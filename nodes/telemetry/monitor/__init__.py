"""Serves a read-only web page that shows a run as it goes."""
