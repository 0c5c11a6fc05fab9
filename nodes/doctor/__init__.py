"""Holds the checks of `rigpipe doctor`."""
