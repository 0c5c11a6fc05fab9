"""Scratch arrays that outlive a call, since fresh memory costs more than the arithmetic on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from rigpipe.core.arrays import Float32
from rigpipe.methods.simd import aligned_zeros

# Kernels work in whole vectors and look at neighbours, so they stray this far past either end.
SLACK = 64


class Workspace:
    def __init__(self) -> None:
        self.buffers: dict[str, Float32] = {}

    def array(self, name: str, shape: tuple[int, ...]) -> Float32:
        """Holds whatever was last left under this name."""
        size = math.prod(shape)
        if name not in self.buffers or len(self.buffers[name]) < size + 2 * SLACK:
            self.buffers[name] = aligned_zeros(size + size // 4 + 2 * SLACK)
        return self.buffers[name][SLACK : SLACK + size].reshape(shape)


_idle: list[Workspace] = []


@contextmanager
def borrowed_workspace() -> Iterator[Workspace]:
    """One that no other thread or unfinished solve is using."""
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = Workspace()
    try:
        yield workspace
    finally:
        _idle.append(workspace)
