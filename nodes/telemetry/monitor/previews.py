"""Makes the monitor's thumbnails, histograms and panorama from the latest views."""

import math
import threading
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.geometry.coverage import grid_rays, locate, pad_sphere, panorama_size, worth_stitching
from rigpipe.geometry.views import Equirect, View
from rigpipe.output.sink import ViewSet
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Color
from rigpipe.render.encoding.display import for_display
from rigpipe.render.region.nadir import NadirCover
from rigpipe.rig.layers import RigViews

from .blend import Blender

_SAMPLED_PIXELS = 3_200_000  # over all views
_SAMPLE_SIDE = {True: 1536, False: 512}  # by whether the view is a whole sphere
_THUMBNAIL_SIDE = 480
_WATCHED_PERIOD, _UNWATCHED_PERIOD, _WATCH_LASTS = 0.25, 2.0, 3.0  # seconds
_STALE_SECONDS = 1.5  # a view so far behind the newest is left out of the panorama
_SHARE_OF_A_CORE = 0.1
_BINS = 64
_CLIPPED_COLOR = 255, 40, 140


@dataclass(frozen=True, eq=False)
class _Sample:
    frame: int
    time: float
    pixels: Array


class Previews:
    """Subsamples views as they are written, and draws them only when a browser asks."""

    def __init__(self, rig: RigViews, color: Color) -> None:
        self._steps = {view.name: _step(view, len(rig.views)) for view in rig.views}
        self._alphas = {name: _sampled(rig.alphas[name], n) for name, n in self._steps.items()}
        self._views = [_resized(view, self._alphas[view.name]) for view in rig.views]
        self._axes, self._color, self._table = rig.axes, color, rig.panorama
        self._samples: dict[str, _Sample] = {}
        self._sampled_at = self._watched_at = self._rest_until = -math.inf
        self._drawing = threading.Lock()
        self._drawn: dict[str, _Sample] = {}
        self._levels: dict[str, dict[str, Any]] = {}
        self._pictures: dict[str, bytes] = {}

    def offer(self, viewset: ViewSet) -> None:
        now = time.monotonic()
        period = _WATCHED_PERIOD if now - self._watched_at < _WATCH_LASTS else _UNWATCHED_PERIOD
        if viewset.views and now - self._sampled_at >= period:
            self._sampled_at = now
            # Replaced whole, so that other threads need no lock to read it.
            self._samples = self._samples | {
                name: _Sample(viewset.frame, now, _sampled(yuv.as_rgb(pixels), self._steps[name]))
                for name, pixels in viewset.views.items()
                if name in self._steps
            }

    def summary(self) -> dict[str, Any]:
        """Draws the pictures again if it is time to, and returns their frames and levels."""
        self._watched_at = time.monotonic()
        with self._drawing:
            samples = self._samples
            if samples and samples is not self._drawn and time.monotonic() >= self._rest_until:
                start = time.thread_time()
                self._draw(samples)
                rest = (time.thread_time() - start) * (1 / _SHARE_OF_A_CORE - 1)
                self._rest_until = time.monotonic() + rest
            newest = max((sample.frame for sample in self._drawn.values()), default=None)
            return {
                "panorama": newest if "panorama.jpg" in self._pictures else None,
                "views": [self._about(view.name) for view in self._views],
            }

    def picture(self, name: str) -> bytes | None:
        return self._pictures.get(name)

    def _about(self, name: str) -> dict[str, Any] | None:
        if (sample := self._drawn.get(name)) is None:
            return None
        return {"frame": sample.frame, "age": time.monotonic() - sample.time, **self._levels[name]}

    @cached_property
    def _blender(self) -> Blender:
        layers = RigViews(self._views, self._alphas, self._axes).layers()
        _, height = panorama_size(layer.projection for layer in worth_stitching(layers))
        height = min(height, _SAMPLE_SIDE[True] // 2)
        return Blender(layers, (2 * height, height))

    @cached_property
    def _turn(self) -> list[Array]:
        """The reverse map from the panorama into a padded blend, which is in the rig's frame."""
        sphere = Equirect(self._blender.size)
        places = locate(sphere, grid_rays(sphere) @ self._table.rig_from_panorama.T)
        return [(part + 1).astype(np.float32) for part in places]

    @cached_property
    def _cover(self) -> NadirCover:
        return NadirCover(self._table, self._blender.size, "uint8", "srgb")

    def _panorama(self, views: dict[str, Array]) -> tuple[Array, Mask]:
        """Blends the views, turned and covered as the run's own panorama is."""
        pixels, seen = self._blender.blend(views, np.dtype(np.uint8))
        if self._table.is_turned:
            x, y = self._turn
            pixels = cv2.remap(pad_sphere(pixels), x, y, cv2.INTER_LINEAR)
            seen = cv2.remap(pad_sphere(seen.view(np.uint8)), x, y, cv2.INTER_NEAREST).view(bool)
        if self._table.nadir and seen.any():
            self._cover.apply(pixels, seen)
        return pixels, seen

    def _draw(self, samples: dict[str, _Sample]) -> None:
        newest = max(sample.time for sample in samples.values())
        current = {}
        for index, view in enumerate(self._views):
            if (sample := samples.get(view.name)) is None:
                continue
            shown = for_display(sample.pixels, self._color)
            if newest - sample.time < _STALE_SECONDS:
                current[view.name] = shown
            if sample is not self._drawn.get(view.name):
                self._levels[view.name], thumbnail = _inspect(shown, self._alphas[view.name])
                self._pictures[f"view/{index}.jpg"] = _jpeg(thumbnail)
        panorama, seen = self._panorama(current)
        if seen.any() or "panorama.jpg" in self._pictures:
            self._pictures["panorama.jpg"] = _jpeg(panorama)
        self._drawn = samples


def _step(view: View, view_count: int) -> int:
    by_side = max(view.size) / _SAMPLE_SIDE[isinstance(view.projection, Equirect)]
    by_area = math.sqrt(math.prod(view.size) * view_count / _SAMPLED_PIXELS)
    return math.ceil(max(by_side, by_area))


def _sampled(image: Array, step: int) -> Array:
    top, left = (min(step, side) // 2 for side in image.shape[:2])
    sparse = image[top::step, left::step]
    if sparse.ndim == 2 or sparse.strides[2] != sparse.itemsize:
        return sparse.copy()
    # As one item, a pixel is copied several times sooner than as three.
    return sparse.view(f"V{3 * sparse.itemsize}").copy().view(sparse.dtype)


def _resized(view: View, alpha: Mask) -> View:
    return replace(view, projection=replace(view.projection, size=alpha.shape[::-1]))


def _inspect(shown: Array, alpha: Mask) -> tuple[dict[str, Any], Array]:
    """Returns the histogram and clipping of what a camera sees, and a marked thumbnail."""
    mask, count = alpha.view(np.uint8), max(int(np.count_nonzero(alpha)), 1)
    red, green, blue = cv2.split(shown)
    brightest = cv2.max(cv2.max(red, green), blue)
    clipped = (brightest == 255) & alpha
    levels = {
        "histogram": [
            cv2.calcHist([plane], [0], mask, [_BINS], [0, 256]).astype(int).ravel().tolist()
            for plane in (red, green, blue)
        ],
        "highlights": np.count_nonzero(clipped) / count,
        "shadows": np.count_nonzero((brightest == 0) & alpha) / count,
    }
    scale = min(_THUMBNAIL_SIDE / max(alpha.shape), 1)
    size = [max(round(side * scale), 1) for side in alpha.shape[::-1]]
    thumbnail, marks = (
        cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        for image in (shown, clipped * np.uint8(255))
    )
    stripes = np.add.outer(np.arange(size[1]), np.arange(size[0])) % 10 < 4
    thumbnail[stripes & (marks > 63)] = _CLIPPED_COLOR
    return levels, thumbnail


def _jpeg(rgb: Array) -> bytes:
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()
