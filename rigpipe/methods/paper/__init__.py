"""Implements Algorithm 1 of Lan, Yang, Cheung and Tan, arXiv 2006.11636. See docs/paper.md."""

from rigpipe.methods.paper.method import Paper

__all__ = ["Paper"]
