"""Offers `Rectifier`, which renders one camera's frames to one view in the calling process."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from rigpipe.core.arrays import Array, Float32, Mask
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_NEIGHBORS, MAX_VIEW_PIXELS, size_problem
from rigpipe.geometry.image_circle import map_coverage_mask
from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.methods.base import FrameParams, Method
from rigpipe.methods.registry import get_method
from rigpipe.raw.frame import RED_POSITION, Cfa, NoiseModel
from rigpipe.raw.sensor.noise import estimate_noise_of
from rigpipe.render.encoding.rgb import interleave
from rigpipe.render.task import CameraParams, LoadedInput
from rigpipe.tiling.patches import cut_patches
from rigpipe.tiling.schedule import TileMaker
from rigpipe.tiling.tile import patch_regions


class Rectifier:
    """Demosaics, denoises and rectifies Bayer frames in one step, on the calling thread.

    `map_x` and `map_y` give each output pixel's column and row on the sensor, as `cv2.remap` takes
    them. Where they are NaN or off the sensor, the output is 0 and `valid` is false.
    `sensor_shape` is (height, width). `method` is "realtime", "fast", "best", "paper" or a
    `rigpipe.Paper`.

    >>> y, x = np.mgrid[:32, :48] + 0.25
    >>> rectify = Rectifier(x, y, (40, 56), cfa="RGGB")
    >>> rectify(np.full((40, 56), 0.5, np.float32), noise=0.02).shape
    (32, 48, 3)
    """

    def __init__(
        self,
        map_x: ArrayLike,
        map_y: ArrayLike,
        sensor_shape: tuple[int, int],
        cfa: str = "RGGB",
        method: str | Method = "fast",
    ) -> None:
        x, y = _checked_maps(map_x, map_y)
        self._sensor_shape = _checked_shape(sensor_shape)
        if str(cfa).upper() not in RED_POSITION:
            raise InputError(f"cfa is {cfa!r}. Choose from {', '.join(RED_POSITION)}.")
        self._cfa = cast(Cfa, cfa.upper())
        self._method = cast(Method, method) if hasattr(method, "solve") else get_method(str(method))

        self.valid: Mask = on_sensor(x, y, self._sensor_shape)
        reverse = ReverseMap.of_arrays(x, y)
        patches = cut_patches(0, reverse, self.valid, self._sensor_shape, self._method)
        usable = map_coverage_mask(x, y, self._sensor_shape)
        self._tiles = list(TileMaker(usable, self._method).schedule(patches))

    def __call__(
        self,
        bayer: ArrayLike,
        noise: float | NoiseModel | Literal["auto"] = "auto",
        neighbors: Iterable[ArrayLike] = (),
    ) -> Float32:
        """Renders a float (H, W) frame, black 0 and white 1, to float32 (h, w, 3) RGB, unclipped.

        `noise` is a standard deviation in the same units, a `NoiseModel`, or "auto" to estimate it.
        `neighbors` are other frames of the same camera, nearest in time first, to borrow from.
        """
        samples = self._checked_frame(bayer)
        params = CameraParams(FrameParams(self._cfa, self._noise_model(noise, samples)))
        others = [self._checked_frame(each) for each in islice(neighbors, MAX_NEIGHBORS + 1)]
        if len(others) > MAX_NEIGHBORS:
            raise InputError(f"There are too many neighbors. Give the nearest {MAX_NEIGHBORS}.")
        rgb = np.zeros((*self.valid.shape, 3), np.float32)
        for tile in self._tiles:
            borrowed = [(tile.crop_of_frame(each), params.frame) for each in others]
            loaded = LoadedInput(tile, tile.crop_of_frame(samples), params, borrowed)
            patches = loaded.solve(self._method), tile.masks, patch_regions(tile.placements, [rgb])
            for planes, valid, out in zip(*patches, strict=True):
                interleave(planes, valid, out)
        return rgb

    def _checked_frame(self, bayer: ArrayLike) -> Float32:
        samples = np.asarray(bayer)
        if samples.shape != self._sensor_shape:
            raise InputError(
                f"The frame's shape is {samples.shape}, but sensor_shape is {self._sensor_shape}. "
                "Both are (height, width)."
            )
        if samples.dtype.kind != "f":
            raise InputError(
                f"The frame is {samples.dtype}. Scale it to floats, with black at 0 and white at 1."
            )
        return samples.astype(np.float32, copy=False)

    def _noise_model(self, noise: float | NoiseModel | str, samples: Float32) -> NoiseModel:
        if isinstance(noise, str) and noise == "auto":
            return estimate_noise_of(samples)
        if isinstance(noise, NoiseModel):
            if 0 <= noise.shot < math.inf and 0 <= noise.read < math.inf:
                return NoiseModel(float(noise.shot), float(noise.read))
        elif not isinstance(noise, str) and 0 <= noise <= 1:
            return NoiseModel(read=float(noise) ** 2)
        raise InputError(
            f'noise is {noise!r}. Give "auto", a NoiseModel, or a standard deviation from 0 to 1 '
            "as a fraction of the black-to-white range."
        )


def _checked_maps(map_x: ArrayLike, map_y: ArrayLike) -> tuple[Array, Array]:
    x, y = np.asarray(map_x), np.asarray(map_y)
    if x.ndim != 2 or x.shape != y.shape or not x.size or {x.dtype.kind, y.dtype.kind} - set("fiu"):
        raise InputError(
            f"map_x is {x.dtype} {x.shape} and map_y is {y.dtype} {y.shape}. "
            "Both must be numbers, in the output's (height, width)."
        )
    if x.size > MAX_VIEW_PIXELS:
        raise InputError(f"The maps have {x.size} pixels. The limit is {MAX_VIEW_PIXELS}.")
    with np.errstate(over="ignore"):
        return x.astype(np.float32, copy=False), y.astype(np.float32, copy=False)


def _checked_shape(shape: tuple[int, int]) -> tuple[int, int]:
    whole = np.shape(shape) == (2,) and all(float(side).is_integer() for side in shape)
    if problem := size_problem(shape[1], shape[0], 2) if whole else "give two whole numbers":
        raise InputError(f"sensor_shape is {shape}, as (height, width): {problem}.")
    return int(shape[0]), int(shape[1])
