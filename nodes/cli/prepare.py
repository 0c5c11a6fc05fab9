"""`rigpipe prepare`: builds a rig's tables and compiles the kernels ahead of a run."""

from ..launch.options import MethodFlag, RunOptions
from .options import RigArgument


def prepare(rig: RigArgument, method: MethodFlag = "fast") -> None:
    """Build a rig's tables and compile the solver now, so that its first run starts at once.

    The tables are cached by content, under $RIGPIPE_CACHE or the user's cache folder.
    """
    from rigpipe.core.cache import cache_folder
    from rigpipe.pipeline.job import Job
    from rigpipe.pipeline.render import warm_up
    from rigpipe.rig.model import Rig
    from rigpipe.tiling.tile import pixel_count

    job = Job(Rig.load(rig), RunOptions(method=method).settings())
    job.prepare(print)
    for camera, tiles in job.tiles.items():
        pixels = sum(pixel_count(tile.placements) for tile in tiles.entries)
        print(f'Camera "{camera}": {len(tiles.entries)} tiles, {pixels / 1e6:.1f} million pixels.')
    warm_up(job.method, "uint16")
    print(f"The tables are in {cache_folder()}")
