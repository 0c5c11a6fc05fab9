"""Defines reverse maps, from a view's pixels to the sensor, and reads those that users supply."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.lib import format as npy

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SIDE, MAX_VIEW_PIXELS

_NAMES = ("mapx", "mapy")
_BATCH, _CELL = 2**20, 8  # pixels
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class ReverseMap:
    """Maps a view's pixels to positions on the sensor."""

    size: tuple[int, int]
    locate: Callable[[Array, Array], Array]  # x and y that broadcast, to (..., 2) places or NaN
    # For a smooth map: the same, but going on past the edge of the lens's field.
    continued: Callable[[Array, Array], Array] | None = None

    @classmethod
    def of_arrays(cls, map_x: Array, map_y: Array) -> "ReverseMap":
        height, width = map_x.shape

        def locate(x: Array, y: Array) -> Array:
            rows, columns = y.clip(0, height - 1), x.clip(0, width - 1)
            places = np.stack([map_x[rows, columns], map_y[rows, columns]], axis=-1)
            return np.where(((rows == y) & (columns == x))[..., None], places, np.nan)

        return cls((width, height), locate)

    def seen(self, sensor_shape: tuple[int, int]) -> Mask:
        """Marks the view's pixels that lie on a sensor of (height, width)."""

        def sees(x: Array, y: Array) -> Mask:
            places = self.locate(x, y)
            return on_sensor(places[..., 0], places[..., 1], sensor_shape)

        width, height = self.size
        if self.continued and width * height > _BATCH:
            return _along_edges(sees, width, height)
        bands = np.array_split(np.arange(height), min(-(-width * height // _BATCH), height))
        return np.concatenate([sees(np.arange(width)[None, :], y[:, None]) for y in bands])


def _along_edges(sees: Callable[[Array, Array], Mask], width: int, height: int) -> Mask:
    """Finds a smooth map's mask on a sparse grid, and then follows its edges pixel by pixel."""
    x, y = (np.arange(0, side + _CELL, _CELL) for side in (width, height))
    bands = np.array_split(y, -(-len(x) * len(y) // _BATCH))
    points = np.concatenate([sees(x[None, :], band[:, None]) for band in bands])
    coarse, within = points[:-1, :-1], np.arange(_CELL)
    seen = coarse.repeat(_CELL, 1).repeat(_CELL, 0)
    cells, done = seen.reshape(len(coarse), _CELL, -1, _CELL), np.zeros_like(coarse)
    others = points[1:, :-1], points[:-1, 1:], points[1:, 1:]
    crossed = np.any([each != coarse for each in others], axis=0)
    while (todo := (cv2.dilate(crossed.view(np.uint8), _AROUND) > 0) & ~done).any():
        rows, columns = np.nonzero(todo)
        exact = sees(x[columns, None, None] + within, y[rows, None, None] + within[:, None])
        cells[rows, :, columns], done = exact, done | todo
        crossed[rows, columns] = (exact != coarse[rows, columns, None, None]).any(axis=(1, 2))
    return seen[:height, :width]


def on_sensor(x: Array, y: Array, sensor_shape: tuple[int, int]) -> Mask:
    height, width = sensor_shape
    return np.asarray((x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5))


def map_size(path: Path) -> tuple[int, int]:
    """Returns the map's width and height, from the file's headers alone."""
    with _reading(path):
        shapes = _npz_shapes(path) if zipfile.is_zipfile(path) else _mat_shapes(path)
    if not all(name in shapes for name in _NAMES):
        found = ", ".join(shapes)[:200] or "nothing"
        raise InputError(f"{path}: it holds {found}. Save the two arrays as mapx and mapy.")
    shape, other = (shapes[name] for name in _NAMES)
    if len(shape) != 2 or shape != other or min(shape) < 1:
        raise InputError(
            f"{path}: mapx is {shape} and mapy is {other}. Save both in the view's (height, width)."
        )
    if max(shape) > MAX_SIDE or shape[0] * shape[1] > MAX_VIEW_PIXELS:
        raise InputError(
            f"{path}: the map is {shape[1]}x{shape[0]}. A view may have {MAX_SIDE} pixels a side "
            f"and {MAX_VIEW_PIXELS} in all: split it."
        )
    return shape[1], shape[0]


def read_map(path: Path) -> tuple[Float32, Float32]:
    """Reads a ready map: the arrays `mapx` and `mapy` of a .mat or .npz file."""
    map_size(path)
    with _reading(path), np.errstate(over="ignore"):
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in _NAMES}
        else:
            from scipy.io import loadmat

            arrays = loadmat(path, variable_names=_NAMES, appendmat=False)
        x, y = (arrays[name].astype(np.float32, order="C", casting="same_kind") for name in _NAMES)
    return x, y


def _npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist()[:100]:
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shapes[member.removesuffix(".npy")] = read(file)[0]
    return shapes


def _mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    from scipy.io import whosmat

    with path.open("rb") as file:
        return {name: tuple(shape) for name, shape, _ in whosmat(file)}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Correct the view's map.")
    try:
        yield
    except NotImplementedError:
        raise InputError(f"{path}: this is a MATLAB 7.3 file. Save it with -v7.") from None
    except Exception as error:  # the readers fail in many ways on a damaged file
        raise InputError(
            f"{path}: not a readable .mat or .npz file ({error}). Save mapx and mapy again, as "
            "arrays of numbers."
        ) from None
