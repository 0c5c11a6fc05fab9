"""Finds how each block of a crop has moved in a neighbouring frame, and how its brightness differs.

It works on grey pictures with a pixel to each 4 x 4 samples.
"""

from typing import Any

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32

BLOCK = 16, 8  # cells across and down, which move as one
MAX_SHIFT = 40  # samples; less than a crop's margin, so that tiles do not differ at their borders
_SAMPLES_A_PIXEL = 4
_DARK = 0.01  # of white; ratios of darker values are mostly noise
_MAX_GAIN = 16.0
_SPREAD = 0.55  # blocks across, over which a block's evidence is gathered
# In units of the grey's variance: the least gradient that moves a block, and by how much less a
# moved block must differ than one that stays. Noise alone would move blocks of a still scene.
_STIFFNESS, _STILL = 0.1, 0.5


class MotionFinder:
    """Aligns other greys with `grey`, whose sides are whole blocks. `variance` is its noise's."""

    def __init__(self, grey: Float32, variance: float) -> None:
        self._grey, self._variance = grey, variance
        self._blocks = 2 * grey.shape[1] // BLOCK[0], 2 * grey.shape[0] // BLOCK[1]
        self._sampled = self._pooled(np.abs(grey)) > 0
        self._means = self._pooled(grey).clip(0)
        self._scale = np.float32(255**2 / (self._means.max() + _DARK))
        self._bytes = self._as_bytes(grey)
        x, y = self._slopes = [cv2.Sobel(grey, -1, n, 1 - n, ksize=1, scale=0.5) for n in (1, 0)]
        stiffness = _STIFFNESS * variance + 1e-12
        self._tensor = [self._around(a * b).astype(float) for a, b in ((x, x), (x, y), (y, y))]
        self._tensor[0] += stiffness
        self._tensor[2] += stiffness
        self._places = cv2.merge(list(np.indices(grey.shape, np.float32)[::-1]))
        self._flow: Any = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._flow.setFinestScale(1)
        self._flow.setPatchSize(8)
        self._flow.setPatchStride(6)
        self._flow.setGradientDescentIterations(4)

    def find(self, other: Float32) -> Float32:
        """Returns (rows, columns, 3) by block: x and y in samples, and the gain for `other`.

        The gain is 0 where the crop has no samples.
        """
        overall = (self._means.mean() + 1e-6) / (self._pooled(other).clip(0).mean() + 1e-6)
        other = other * (overall := np.float32(np.clip(overall, 1 / _MAX_GAIN, _MAX_GAIN)))
        flow = self._pooled(self._flow.calc(self._bytes, self._as_bytes(other), None))
        places = self._places + self._spread(flow)
        warped = cv2.remap(other, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        gain = cv2.medianBlur((self._means + _DARK) / (self._pooled(warped).clip(0) + _DARK), 5)
        gains = self._spread(gain)
        error = warped * gains - self._grey
        # One step of Lucas and Kanade's method.
        (ex, ey), (xx, xy, yy) = (self._around(each * error) for each in self._slopes), self._tensor
        determinant = np.maximum(xx * yy - xy * xy, 1e-30)[..., None]
        flow += (np.dstack([xy * ey - yy * ex, xy * ex - xx * ey]) / determinant).clip(-1, 1)
        staying, moving = (self._around(each**2) for each in (other * gains - self._grey, error))
        flow[staying < moving + _STILL * self._variance] = 0
        shifts = np.nan_to_num(_SAMPLES_A_PIXEL * flow).clip(-MAX_SHIFT, MAX_SHIFT)
        return np.dstack([shifts, gain * overall * self._sampled])

    def _as_bytes(self, grey: Float32) -> Array:
        return np.asarray(cv2.convertScaleAbs(np.sqrt(np.maximum(grey, 0) * self._scale)))

    def _pooled(self, picture: Array) -> Float32:
        return np.asarray(cv2.resize(picture, self._blocks, interpolation=cv2.INTER_AREA))

    def _around(self, picture: Array) -> Float32:
        pooled = self._pooled(picture)
        return np.asarray(cv2.GaussianBlur(pooled, (3, 5), _SPREAD, sigmaY=2 * _SPREAD))

    def _spread(self, blocks: Array) -> Float32:
        return np.asarray(cv2.resize(blocks, self._grey.shape[::-1]))
