"""Describes tasks: one tile of a set's output, and the crops of frames that it is made from."""

from dataclasses import dataclass, field, replace

from rigpipe.pipeline.render import RenderParams
from rigpipe.raw.shading import window
from rigpipe.tiling.cache import TileEntry


@dataclass(frozen=True)
class TaskInput:
    """Names one crop of one camera's frame."""

    camera: str
    sensor: str  # whose ingest holds the frame
    index: int  # of the frame, in that sensor's source
    tile: TileEntry  # the crop's rectangle, and the tables that read from it
    params: RenderParams


@dataclass(frozen=True, order=True)
class Task:
    """Names one tile of a set's output, with its inputs. Tasks sort oldest set first."""

    frame: int  # the set's number
    number: int  # among the set's tasks
    camera: str = field(compare=False)  # whose views the pixels go into
    inputs: tuple[TaskInput, ...] = field(compare=False)

    @property
    def tile(self) -> TileEntry:
        """The tile whose placements the pixels have."""
        return self.inputs[0].tile


def crop_params(params: RenderParams, tile: TileEntry) -> RenderParams:
    """Returns `params` with only as much of the shading as the tile's crop needs."""
    if (shading := params.frame.shading) is None:
        return params
    return replace(params, frame=replace(params.frame, shading=window(shading, *tile.box)))
