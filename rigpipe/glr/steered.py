"""The `fast` and `best` methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rigpipe.arrays import Float32
from rigpipe.glr.conditioning import condition
from rigpipe.glr.method import Conditions, Crop

_BASIS = np.float32([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt(np.float32([[3], [2], [6]]))


@dataclass(frozen=True)
class Steered:
    name: str
    patch: int = 128
    halo: int = 4

    def reach(self, step: float) -> int:
        return 40 + int(2 * min(step, 64))

    def solve(
        self, crop: Crop, tables: Sequence[Float32], conditions: Conditions
    ) -> Iterator[Float32]:
        samples, origin = condition(crop, conditions)
        chroma = np.zeros((*samples.shape, 3), np.float32)
        cross = np.float32([[0, 0, -1, 0, 0], [0, 0, 2, 0, 0], [-1, 2, 4, 2, -1]]) / 8
        green = cv2.filter2D(samples, -1, np.vstack([cross, cross[1::-1]]))
        green[::2, 1::2], green[1::2, ::2] = samples[::2, 1::2], samples[1::2, ::2]
        chroma[::2, ::2, 0], chroma[1::2, 1::2, 2] = ((samples - green)[i::2, i::2] for i in (0, 1))
        tent = np.float32([0.5, 1, 0.5])
        planes = cv2.transform(cv2.sepFilter2D(chroma, -1, tent, tent) + green[..., None], _BASIS)
        variance = conditions.noise.read + 0.2 * conditions.noise.shot + 1e-12
        for table in tables:
            x, y = table - np.float32(origin)[:, None, None]
            solved = cv2.remap(planes, x, y, cv2.INTER_CUBIC)
            if variance > 1e-10:
                solved = cv2.bilateralFilter(solved, 5, 5 * variance**0.5, 2)
            yield np.moveaxis(cv2.transform(solved, _BASIS.T)[4:-4, 4:-4], -1, 0).copy()
