"""Holds all that runs as a process. `subscribe` is the one public name."""

from typing import TYPE_CHECKING

__all__ = ["subscribe"]

if TYPE_CHECKING:
    from .client import subscribe
else:

    def __getattr__(name: str) -> object:
        if name != "subscribe":
            raise AttributeError(f"module 'rigpipe.nodes' has no attribute {name!r}")
        from .client import subscribe

        return subscribe
