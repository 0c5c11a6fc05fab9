"""Runs the command line as `python -m rigpipe.nodes`, which is how nodes are started."""

from .cli import main

main()
