"""Defines `Task`, a piece of a set's work that any worker can do, and its inputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.methods.base import Crop, FrameParams, Method
from rigpipe.raw.frame import Matrix
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.tiling.cache import TileEntry
from rigpipe.tiling.tile import Tile, bounding_placement

Params = TypeVar("Params")


@dataclass(frozen=True)
class CameraParams:
    """Holds the levels, noise, gains and colour matrix of one camera's frame."""

    frame: FrameParams
    matrix: Matrix = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)  # to the output's colours


@dataclass(frozen=True)
class TaskInput:
    """Names one crop of one camera's frame."""

    camera: str
    sensor: str  # whose ingest holds the frame
    index: int  # of the frame, in that sensor's source
    tile: TileEntry  # the crop's rectangle, and the tables that read from it
    params: CameraParams
    neighbors: Mapping[int, FrameParams] = field(default_factory=dict)  # temporal, by index

    @property
    def indexes(self) -> list[int]:
        """The frames whose crops are read: its own, and then its temporal neighbours."""
        return [self.index, *self.neighbors]


class LoadedInput(NamedTuple):
    """Holds one input of a task, with its tables and samples in memory."""

    tile: Tile
    crop: Crop
    params: CameraParams
    neighbors: Sequence[tuple[Crop, FrameParams]] = ()  # the same crop of other frames

    def solve(
        self, method: Method, shifts: Sequence[Grid | None] = (), half_chroma: bool = False
    ) -> Iterator[Float32]:
        """Yields each patch's linear planes, valid until the next are yielded.

        `shifts` has, for each of the tile's views, the sensor x and y to add to its tables.
        """
        crop, tables = self.crop, self.tile.tables
        if self.neighbors:  # these imports load Numba, which a collector does without
            from rigpipe.methods.temporal.merge import merged

            crop = merged([(crop, self.params.frame), *self.neighbors])
        if any(shifts):
            from rigpipe.render.shifting import shifted_tables

            tables = shifted_tables(self.tile, shifts)
        return method.solve(crop, tables, self.params.frame, half_chroma=half_chroma)


@dataclass(frozen=True)
class Task(ABC, Generic[Params]):
    """Names a piece of a set's work. Each kind is a subclass, with a dataclass of parameters.

    A worker is sent the inputs and the parameters, and calls the static methods. The others run
    where the set is put together.
    """

    kind: ClassVar[str]  # its name in `kinds.KINDS`
    params_type: ClassVar[type[Any]]
    measures: ClassVar[bool] = False  # other tasks wait for its result, so it goes first

    inputs: tuple[TaskInput, ...] = field(compare=False)
    params: Params = field(compare=False)
    # `SetWork` gives these: the set's number, the step's within the set, and the task's in that.
    frame: int = field(default=0, kw_only=True)
    step: int = field(default=0, kw_only=True)
    number: int = field(default=0, kw_only=True)

    @staticmethod
    @abstractmethod
    def render(method: Method, inputs: Sequence[LoadedInput], params: Params) -> Array:
        """Returns the result, as rows of three values. It depends on the arguments alone."""

    @staticmethod
    @abstractmethod
    def example(
        loaded: LoadedInput, formats: Mapping[str, PixelFormat]
    ) -> tuple[Sequence[LoadedInput], Params]:
        """Returns arguments with which `render` calls every kernel that a run will need.

        `loaded` is a small input, and `formats` has the pixel format of each of the run's kinds.
        """

    @staticmethod
    def is_sound(params: Params) -> bool:
        """Whether parameters that a peer has sent are safe to render with."""
        return True

    @property
    @abstractmethod
    def result_type(self) -> tuple[tuple[int, int], str]:
        """The shape and dtype of the result."""

    def fits(self, result: Array) -> bool:
        """Whether a result that a peer has sent could be this task's."""
        return (result.shape, result.dtype.name) == self.result_type

    def paste(self, result: Array, pictures: Sequence[Array]) -> None:
        """Copies the result into its step's pictures. A kind that has none keeps its results."""
        raise NotImplementedError

    @cached_property
    def placements(self) -> Array:
        """The output's rectangles that it covers, as a tile has them."""
        return bounding_placement(each.tile.bounds for each in self.inputs)

    @property
    def camera(self) -> str:
        """The camera that gives most of the pixels, and that fails if the task does."""
        return self.inputs[0].camera

    def __lt__(self, other: "AnyTask") -> bool:
        return self._rank < other._rank

    @property
    def _rank(self) -> tuple[bool, int, int, int]:
        return not self.measures, self.frame, self.step, self.number


AnyTask: TypeAlias = Task[Any]
