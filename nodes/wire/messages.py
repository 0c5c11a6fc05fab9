"""Defines every message that nodes send each other, with the bounds of each field."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
)

from rigpipe.core.limits import MAX_CAMERAS, MAX_FRAMES, MAX_NEIGHBORS, MAX_SIDE, MAX_VIEWS
from rigpipe.methods.base import FrameParams
from rigpipe.methods.registry import MethodName
from rigpipe.raw.frame import MAX_STOPS, FrameInfo, NoiseModel, are_warnings
from rigpipe.raw.metadata.color import is_sound
from rigpipe.raw.sensor.binning import is_binning
from rigpipe.raw.shading import check_shading
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.render.kinds import KINDS, task_class
from rigpipe.render.task import CameraParams
from rigpipe.sync.sets import Status

MAX_TEXT = 2000
MAX_CREDIT = 8
MAX_LIST = 4096
# A live frame's index is its ingest's session, shifted by this, plus a count.
SESSION_SHIFT = 32


def _array(names: str, *limits: int) -> Callable[[object], object]:
    dtypes = [np.dtype(name) for name in names.split()]

    def check(value: object) -> object:
        if not (
            isinstance(value, np.ndarray)
            and value.dtype in dtypes
            and value.ndim == len(limits)
            and all(side <= limit for side, limit in zip(value.shape, limits, strict=True))
        ):
            raise ValueError("not the array that belongs here")
        return value

    return check


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} out of range")


def _check_numbers(value: Any) -> Any:
    """Checks a FrameInfo or FrameParams, which share their levels, noise and shading."""
    _require(-(2**17) <= min(value.black) <= max(value.black) < value.white <= 2**17, "levels")
    noise = value.noise or NoiseModel()
    _require(0 <= noise.shot <= 1e4 and 0 <= noise.read <= 1e4, "noise")
    _require(0.1 <= value.clipping_level <= 1, "clipping level")
    if value.shading is not None:
        check_shading(value.shading, "a message")
    if isinstance(value, FrameParams):
        _require(all(1e-6 < gain < 1e12 for gain in value.gains), "gains")
        if aberration := value.aberration:
            _require(0.9 < aberration.red < 1.1 and 0.9 < aberration.blue < 1.1, "aberration")
            _require(max(map(abs, aberration.center)) < 1e7, "aberration's centre")
    else:
        gains = (*(value.white_balance or ()), *(value.detail_gains or ()))
        _require(all(1e-3 < gain < 1e3 for gain in gains), "white balance")
        _require(0 <= (value.exposure or 0) < 1e12, "exposure")
        _require(np.abs(value.srgb_from_camera or 0).max() < 1e3, "matrix")
        _require(is_sound(value.color_profile), "colour profile")
        _require(abs(value.baseline_exposure) <= MAX_STOPS, "baseline exposure")
        _require(0.1 <= value.linear_limit <= 1, "linear limit")
        _require(are_warnings(value.warnings), "warnings")
    return value


def _check_camera(params: CameraParams) -> CameraParams:
    _check_numbers(params.frame)
    _require(np.abs(params.matrix).max() < 1e9, "matrix")
    return params


def _check_kind(kind: str) -> str:
    _require(kind in KINDS, "kind of task")
    return kind


@cache
def _params_model(kind: str) -> type[BaseModel]:
    params = task_class(kind).params_type
    return create_model(params.__name__, __config__=Message.model_config, params=(params, ...))


def _check_binning(factor: int) -> int:
    _require(is_binning(factor), "binning")
    return factor


def _printable(text: str) -> str:
    """Blanks control characters, since a peer's text ends up in logs and terminals."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


Text = Annotated[str, Field(max_length=MAX_TEXT), AfterValidator(_printable)]
Number = Annotated[int, Field(ge=0, lt=2**63)]
Time = Annotated[int, Field(gt=-(2**63), lt=2**63)]
Numbers = Annotated[tuple[Number, ...], Field(max_length=MAX_LIST)]
Key = Annotated[str, Field(min_length=40, max_length=40, pattern=r"^[!-~]+$")]
Digest = Annotated[bytes, Field(min_length=32, max_length=32)]
Info = Annotated[FrameInfo, AfterValidator(_check_numbers)]
Kind = Annotated[str, AfterValidator(_check_kind)]
_PIXEL_TYPES = "uint8 uint16 float16"
Bytes = Annotated[Any, AfterValidator(_array("uint8", 2**31))]


class Message(BaseModel):
    """Is the base of all messages, which are checked as they are built or decoded."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )


class SharedArray(Message):
    """Says where an array lies in its sender's memory. It is sent within other messages."""

    process: Number
    descriptor: Number
    token: Annotated[bytes, Field(min_length=16, max_length=16)]
    serial: Number  # which the buffer bears for as long as it holds this array
    dtype: Literal["uint8", "uint16", "float16", "float32"]
    shape: tuple[Annotated[int, Field(ge=1, le=2**24)], Annotated[int, Field(ge=1, le=MAX_SIDE)]]


# Between any node and the collector.


class Heartbeat(Message):
    """Shows that the sender is alive, and gives its clock. The collector echoes a node's."""

    time_ns: Time
    echo_ns: Time | None = None  # the `time_ns` of the heartbeat that this one answers
    ahead_ns: Time | None = None  # by how much a node has found its clock to be ahead


class Refuse(Message):
    """Turns a node away. Every version of the protocol reads this message."""

    reason: Text


class Rejoin(Message):
    """Tells a node that the collector does not know its connection, and to say hello again."""


class Finish(Message):
    """Tells a node that the run is over."""


class Welcome(Message):
    """Starts a session, and gives the run's settings."""

    timeout: Annotated[float, Field(gt=0, le=3600)]
    method: MethodName
    paper: Annotated[dict[Text, int | float | Text], Field(max_length=32)]
    pixel_formats: dict[Kind, PixelFormat]  # of the kinds of task that the run has
    aberration: bool  # some camera has it, which takes one more kernel
    blocking: bool  # a live ingest with a full buffer waits, and drops nothing
    estimate_noise: bool
    neighbors: Annotated[int, Field(ge=0, le=MAX_NEIGHBORS)] = 0  # that a frame may borrow from


class Started(Message):
    """Names the lease or frame being worked on, which is suspect if the sender dies now."""

    number: Number


# Between a worker and the collector.


class WorkerHello(Message):
    name: Text
    renderings: Annotated[dict[Text, Text], Field(max_length=32)]  # each method's `rendering_id`


class Credit(Message):
    """Asks for so many more leases or, from a subscriber, sets."""

    count: Annotated[int, Field(ge=1, le=MAX_CREDIT)]


class LeaseInput(Message):
    """Names one crop of one frame, and where to fetch it."""

    tile: Digest  # of the crop's rectangles and tables
    address: Text  # of the ingest that holds the frame
    key: Key | None
    sensor: Text
    index: Number
    params: Annotated[CameraParams, AfterValidator(_check_camera)]
    neighbors: Annotated[  # temporal ones: each frame's index and levels
        tuple[tuple[Number, Annotated[FrameParams, AfterValidator(_check_numbers)]], ...],
        Field(max_length=MAX_NEIGHBORS),
    ] = ()

    @property
    def indexes(self) -> list[int]:
        return [self.index, *(index for index, _ in self.neighbors)]


class Lease(Message):
    """Hands a task to a worker."""

    lease: Number
    kind: Kind
    inputs: Annotated[tuple[LeaseInput, ...], Field(min_length=1, max_length=MAX_CAMERAS)]
    params: Any  # of its kind's `params_type`

    @field_validator("params")
    @classmethod
    def _of_its_kind(cls, params: object, info: ValidationInfo) -> object:
        _require(kind := info.data.get("kind", ""), "kind of task")
        params = dict(_params_model(kind)(params=params))["params"]
        _require(task_class(kind).is_sound(params), "parameters")
        return params


class NeedTile(Message):
    """Asks for the tables of one of a lease's inputs."""

    lease: Number
    tile: Digest


class TileData(Message):
    tile: Digest
    data: Bytes


class Revoke(Message):
    """Asks for a lease back, if it has not been started."""

    lease: Number


class Result(Message):
    """Carries what a task made. Like Decline, it ends the lease and asks for another."""

    lease: Number
    pixels: Annotated[Any, AfterValidator(_array(f"{_PIXEL_TYPES} float32", 2**24, 3))] | None = (
        None
    )
    shared: SharedArray | None = None  # in place of `pixels`


class Taken(Message):
    """Answers a shared result: the collector is done with it, or else needs its pixels sent."""

    lease: Number
    unreadable: bool = False


class Decline(Message):
    """Gives a lease back unsolved."""

    lease: Number
    reason: Text = ""
    tile_at_fault: bool = False


# Between a worker and an ingest.


class Fetch(Message):
    """Asks for rectangles of a frame, each x, y, width and height."""

    lease: Number
    input: Number  # its position among the lease's
    sensor: Text
    index: Number
    binning: Annotated[
        int, AfterValidator(_check_binning)
    ]  # the rectangles are of the binned frame
    bands: Annotated[Any, AfterValidator(_array("int32", MAX_SIDE, 4))]
    share: bool = False  # the whole frame in shared memory would do


class Samples(Message):
    """Carries the rectangles' samples or the shared frame, or neither if the ingest lacks it."""

    lease: Number
    input: Number
    index: Number
    packed: Annotated[Any, AfterValidator(_array("uint8 uint16", 2**29))] | None = None
    shared: SharedArray | None = None  # binned as was asked


# Between an ingest and the collector.


class Listing(Message):
    """Lists a source's frames."""

    texts: Bytes  # each frame's name and stamp, in UTF-8, each ended by a zero
    timestamps: Annotated[Any, AfterValidator(_array("int64", MAX_FRAMES, 2))]  # see `pack_entries`


class IngestHello(Message):
    sensor: Text
    rig: Text
    size: tuple[Number, Number]
    address: Text
    key: Key | None
    session: Number  # tells a restarted ingest from one that was only cut off
    live: bool
    listing: Listing  # the stored frames, or the files that are already in a watched folder


class Admit(Message):
    """Lists the public keys that may fetch samples."""

    keys: Annotated[tuple[Key, ...], Field(max_length=MAX_LIST)]


class Hold(Message):
    """Lists the stored frames to have decoded. All others may be freed."""

    indexes: Numbers
    alone: Numbers = ()  # those to decode with no other under way, since one of them may crash


class Frame(Message):
    """Announces a frame that the ingest holds or, with a `problem`, one that it cannot give."""

    index: Number
    name: Text = ""
    timestamp_ns: Time | None = None  # on the collector's clock
    taken_ns: Number | None = None
    stamp: Text = ""  # of a watched file's content
    info: Info | None = None
    problem: Text | None = None
    overflow: bool = False  # it was whole, but there was no room to keep it


class SourceWarning(Message):
    """Reports a problem with a live source, for the monitor."""

    text: Text


class SetCapture(Message):
    on: bool


class Release(Message):
    """Lists live frames whose samples may be freed, and the last that is in the manifest."""

    indexes: Numbers = ()
    committed: Number | None = None


class Ended(Message):
    """Reports that a live source has given its last frame."""


# Between a subscriber, or `rigpipe doctor`, and the collector.


class SubscriberHello(Message):
    """Asks for finished sets: these views of each, or all."""

    views: Annotated[tuple[Text, ...], Field(max_length=MAX_VIEWS)] | None


class FinishedSet(Message):
    frame: Number
    status: Status
    timestamp_ns: Time | None
    views: Annotated[
        dict[Text, Annotated[Any, AfterValidator(_array(_PIXEL_TYPES, MAX_SIDE, MAX_SIDE, 3))]],
        Field(max_length=MAX_VIEWS),
    ]


class Probe(Message):
    """Asks for a ProbeReply, without joining."""


class IngestReport(Message):
    sensor: Text
    address: Text
    clock_offset: float | None  # seconds that its clock is ahead of the collector's


class ProbeReply(Message):
    time_ns: Time
    rig: Text
    workers: Number
    ingests: Annotated[tuple[IngestReport, ...], Field(max_length=MAX_CAMERAS)]
