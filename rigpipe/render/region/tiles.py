"""Cuts the panorama into regions, and builds each camera's tiles for them.

A camera has up to two tiles in a region. The *trimmed* one has only the pixels that a complete set
takes from it. The *whole* one has all that it sees, for a set that lacks a camera beside it.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

from rigpipe.core.arrays import Mask
from rigpipe.methods.base import Method
from rigpipe.render.region.cutting import PanoramaCutter, binning_for
from rigpipe.rig.camera import Camera
from rigpipe.rig.tiles import cameras_key
from rigpipe.tiling.cache import Contents, TileEntry, load_tiles
from rigpipe.tiling.tile import pixel_count


class PanoramaTiles:
    """Holds the panorama's tiles. The arguments but `notify` are `PanoramaCutter`'s."""

    def __init__(
        self,
        cameras: Sequence[tuple[Camera, tuple[int, int]]],
        size: tuple[int, int],
        method: Method,
        parallax: bool,
        notify: Callable[[str], None],
        binned: bool = False,
    ) -> None:
        def build() -> Contents:
            return _contents(PanoramaCutter(cameras, size, method, parallax, binned))

        factors = [binning_for(*each, size) for each in cameras if binned]
        key = cameras_key(method, ["panorama", size, parallax, factors], cameras)
        self._file = load_tiles("the panorama", key, build, notify)
        self._tiles: dict[tuple[str | int, ...], dict[str, TileEntry]] = {}
        for entry in self._file.entries:
            self._tiles.setdefault(entry.label[1:], {})[str(entry.label[0])] = entry
        self._regions = sorted({label[1] for label in self._tiles if label[0] == "trimmed"})

    def alpha(self, camera: str) -> Mask:
        return self._file.mask(camera)

    def regions(self, cameras: Collection[str]) -> Iterator[dict[str, TileEntry]]:
        """Yields the tiles by camera, largest first, of each region that these cameras see."""
        for region in self._regions:
            complete = all(camera in cameras for camera in self._tiles["trimmed", region])
            tiles = self._among(cameras, "trimmed" if complete else "whole", region)
            if tiles:
                yield dict(sorted(tiles.items(), key=lambda item: -pixel_count(item[1].placements)))

    def _among(self, cameras: Collection[str], *label: str | int) -> dict[str, TileEntry]:
        return {name: tile for name, tile in self._tiles.get(label, {}).items() if name in cameras}


def _contents(cutter: PanoramaCutter) -> Contents:
    for kind in "trimmed", "whole":
        for region, tiles in enumerate(cutter.tiles(trimmed=kind == "trimmed")):
            # Where only one camera sees, no other can be left to fill in for it.
            if kind == "trimmed" or len(tiles) > 1:
                yield from (((name, kind, region), tile) for name, tile in tiles.items())
    yield from (((name,), alpha) for name, alpha in cutter.alphas())
