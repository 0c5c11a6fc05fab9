"""Drives a set's work in this process, for `Renderer` and for a Dask worker."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from weakref import WeakKeyDictionary

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Crop
from rigpipe.output.sink import Picture
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.set_work import Settling, SetWork
from rigpipe.raw.frame import RawFrame
from rigpipe.raw.sensor.binning import bin_mosaic
from rigpipe.render.task import AnyTask, LoadedInput
from rigpipe.sync.reader import Frames
from rigpipe.sync.sets import SetResult
from rigpipe.tiling.cache import TileEntry
from rigpipe.tiling.tile import Tile


class SetSolver:
    """Does the work of one set at a time, on so many threads."""

    def __init__(self, job: Job, threads: int = 1) -> None:
        self._job, self._tiles, self.canvases = job, dict[TileEntry, Tile](), Canvases()
        self._binned = WeakKeyDictionary[RawFrame, dict[int, Array]]()  # by factor
        self._map: Callable[..., Iterator[object]] = map
        if threads > 1:  # they end when the pool is collected
            self._map = ThreadPoolExecutor(threads, "rigpipe").map

    def solve(self, result: SetResult, frames: Frames) -> dict[str, Picture]:
        """Returns the set's pictures, the views in the rig's order and then the panorama."""
        self._binned.clear()  # a caller may have filled the same frame anew
        work = SetWork(self._job, result, self.canvases)
        while tasks := work.ready():
            for task, value in zip(tasks, self._map(partial(self.do, frames), tasks), strict=True):
                work.accept(task, value)
        work.finished()
        return work.pictures

    def do(self, frames: Frames, task: AnyTask | Settling) -> object:
        """Returns the result of one piece of work."""
        if isinstance(task, Settling):
            return task.run()
        inputs = []
        for each in task.inputs:
            tile = self.tile(each.tile)
            own, *others = (self._crop(tile, frames[each.sensor, n]) for n in each.indexes)
            neighbors = list(zip(others, each.neighbors.values(), strict=True))
            inputs.append(LoadedInput(tile, own, each.params, neighbors))
        return task.render(self._job.method, inputs, task.params)

    def tile(self, entry: TileEntry) -> Tile:
        """Returns a tile's tables, which it reads only once."""
        if entry not in self._tiles:
            self._tiles[entry] = Tile.from_bytes(entry.read())
        return self._tiles[entry]

    def _crop(self, tile: Tile, frame: RawFrame) -> Crop:
        """Cuts out a tile's crop. A frame is binned once for all of a set's tiles."""
        binned = self._binned.setdefault(frame, {})
        if tile.binning not in binned:
            binned[tile.binning] = bin_mosaic(frame.samples, tile.binning)
        return tile.crop_of_binned(binned[tile.binning])
