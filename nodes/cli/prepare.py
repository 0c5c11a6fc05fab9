"""`rigpipe prepare`: builds a rig's tables and compiles the kernels ahead of a run."""

from typing import Annotated

import typer

from ..launch.options import MethodFlag, RunOptions, SizeFlag
from .options import RigArgument


def prepare(
    rig: RigArgument,
    method: MethodFlag = "fast",
    panorama: Annotated[bool, typer.Option("--panorama", help="The panorama's too.")] = False,
    size: SizeFlag = None,
) -> None:
    """Build a rig's tables and compile the solver now, so that its first run starts at once.

    The tables are cached by content, under $RIGPIPE_CACHE or the user's cache folder.
    """
    from rigpipe.core.cache import cache_folder
    from rigpipe.methods.compiling import announce_compiling
    from rigpipe.pipeline.job import Job
    from rigpipe.render.kinds import warm_up
    from rigpipe.rig.model import Rig

    settings = RunOptions(method=method, panorama=panorama, size=size).settings()
    job = Job(Rig.load(rig), settings, print)
    for kind, stage in job.stages.items():
        if pixels := sum(width * height for width, height in (s.size for s in stage.pictures)):
            print(
                f"A set has {stage.task_count} {kind} tiles, for {pixels / 1e6:.1f} million pixels."
            )
    announce_compiling(print)
    warm_up(job.method, job.pixel_formats)
    print(f"The tables are in {cache_folder()}")
