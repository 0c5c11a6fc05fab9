"""Reuses scratch arrays between calls, as fresh memory costs more than the arithmetic on it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rigpipe.core.arrays import Float32

# Kernels work in whole vectors and look at neighbours, so they overrun by up to this much.
_PADDING = 64


class Workspace:
    """Holds named scratch buffers, which grow as needed."""

    def __init__(self) -> None:
        self.buffers: dict[str, Float32] = {}
        self._last: dict[str, Float32] = {}

    def array(self, name: str, shape: tuple[int, ...]) -> Float32:
        """Returns an array that starts on a cache line, with whatever this name last held."""
        if (last := self._last.get(name)) is not None and last.shape == shape:
            return last
        size = math.prod(shape)
        if name not in self.buffers or len(self.buffers[name]) < size + 2 * _PADDING:
            spare = np.zeros(size + size // 4 + 2 * _PADDING + 16, np.float32)
            self.buffers[name] = spare[-spare.ctypes.data % 64 // 4 :]
        self._last[name] = self.buffers[name][_PADDING : _PADDING + size].reshape(shape)
        return self._last[name]


_idle = defaultdict[str, list[Workspace]](list)


@contextmanager
def borrowed_workspace(purpose: str = "solving") -> Iterator[Workspace]:
    """Lends a workspace that no other thread or unfinished solve is using."""
    try:
        workspace = _idle[purpose].pop()
    except IndexError:
        workspace = Workspace()
    try:
        yield workspace
    finally:
        _idle[purpose].append(workspace)
