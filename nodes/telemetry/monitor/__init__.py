"""A read-only web page that shows a run as it goes."""

from .monitor import Monitor

__all__ = ["Monitor"]
