"""Allocates the arrays that frames are read into, from memory that the process may choose."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from rigpipe.core.arrays import Array

_allocators: list[Callable[[int], Array]] = [lambda size: np.empty(size, np.uint8)]


def use_allocator(allocate: Callable[[int], Array]) -> None:
    """Has `allocate` give all later frames their bytes, as a flat array. Any thread may call it."""
    _allocators[0] = allocate


def empty_frame(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return _allocators[0](math.prod(shape) * np.dtype(dtype).itemsize).view(dtype).reshape(shape)
