"""Reuses the arrays that pictures are pasted into, as fresh memory costs more than the pasting."""

from collections import defaultdict
from collections.abc import Mapping

from rigpipe.core.arrays import Array
from rigpipe.output.sink import Picture
from rigpipe.render.encoding import yuv
from rigpipe.render.stage import PictureSpec


class Canvases:
    def __init__(self) -> None:
        self._free = defaultdict[str, list[Array]](list)
        self._last: dict[str, Array] = {}

    def take(self, spec: PictureSpec, cameras: tuple[str, ...]) -> Array:
        """Returns an array for these cameras to fill."""
        if not self._free[spec.name]:
            return spec.blank()
        pixels = self._free[spec.name].pop()
        if cameras != spec.cameras:  # a full set overwrites the buffer
            yuv.clear(pixels)
        return pixels

    def give_back(self, pictures: Mapping[str, Picture]) -> None:
        """Takes a set's arrays once it is written."""
        for name, (pixels, *_) in pictures.items():
            if pixels.ndim == 3:
                self._free[name].append(pixels)
                continue
            # The encoder keeps the last 4:2:0 picture as it is, in case it must be repeated.
            if name in self._last:
                self._free[name].append(self._last[name])
            self._last[name] = pixels
