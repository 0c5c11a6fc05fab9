"""Everything that nodes say to each other, with the bounds that each field must keep."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from rigpipe.core.limits import MAX_CAMERAS, MAX_FRAMES, MAX_SHADING_SIDE, MAX_SIDE, MAX_VIEWS
from rigpipe.methods.base import FrameParams
from rigpipe.output.viewset import Color, Status
from rigpipe.pipeline.render import PixelType, RenderParams
from rigpipe.raw.frame import FrameInfo, NoiseModel, Shading

MAX_TEXT = 2000
MAX_CREDIT = 8
MAX_LIST = 4096
# A live frame's index is its ingest's session, shifted by this, plus a count.
SESSION_SHIFT = 32


def _array(dtypes: str, *most: int) -> Callable[[object], object]:
    def check(value: object) -> object:
        if not (
            isinstance(value, np.ndarray)
            and value.dtype.name in dtypes.split()
            and value.ndim == len(most)
            and all(side <= limit for side, limit in zip(value.shape, most, strict=True))
        ):
            raise ValueError("not the array that belongs here")
        return value

    return check


def _require(sound: object, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} out of range")


def _check_shading(shading: Shading) -> None:
    gains = shading.gains
    _array("float32", 4, MAX_SHADING_SIDE, MAX_SHADING_SIDE)(gains)
    _require(len(gains) == 4 and gains.size and ((gains >= 0) & (gains < 1e6)).all(), "shading")
    _require(min(shading.step) > 1e-3 and max(map(abs, shading.origin)) < 1e7, "shading's grid")


def _check_numbers(value: Any) -> Any:
    """For a FrameInfo or FrameParams, which share their levels, noise and shading."""
    _require(-(2**17) <= min(value.black) <= max(value.black) < value.white <= 2**17, "levels")
    noise = value.noise or NoiseModel()
    _require(all(0 <= term <= 1e4 for term in dataclasses.astuple(noise)), "noise")
    if value.shading is not None:
        _check_shading(value.shading)
    if isinstance(value, FrameParams):
        _require(all(1e-6 < gain < 1e12 for gain in value.gains), "gains")
        if fringe := value.aberration:
            _require(0.9 < fringe.red < 1.1 and 0.9 < fringe.blue < 1.1, "aberration")
            _require(max(map(abs, fringe.center)) < 1e7, "aberration's centre")
    else:
        _require(all(1e-3 < gain < 1e3 for gain in value.white_balance or ()), "white balance")
        _require(0 <= (value.exposure or 0) < 1e12, "exposure")
        _require(np.abs(value.srgb_from_camera or 0).max() < 1e3, "matrix")
    return value


def _check_recipe(recipe: RenderParams) -> RenderParams:
    _check_numbers(recipe.conditions)
    _require(np.abs(recipe.matrix).max() < 1e9, "matrix")
    return recipe


def _printable(text: object) -> object:
    """What a peer says ends up in logs and terminals."""
    return "".join(c if c.isprintable() else " " for c in text) if isinstance(text, str) else text


Text = Annotated[str, Field(max_length=MAX_TEXT), AfterValidator(_printable)]
Number = Annotated[int, Field(ge=0, lt=2**63)]
Time = Annotated[int, Field(gt=-(2**63), lt=2**63)]
Numbers = Annotated[tuple[Number, ...], Field(max_length=MAX_LIST)]
Key = Annotated[str, Field(min_length=40, max_length=40, pattern=r"^[!-~]+$")]
Digest = Annotated[bytes, Field(min_length=32, max_length=32)]
Info = Annotated[FrameInfo, AfterValidator(_check_numbers)]
_PIXEL_TYPES = "uint8 uint16 float16"
Bytes = Annotated[Any, AfterValidator(_array("uint8", 2**31))]


class Message(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )


# Any node and the collector.


class Beat(Message):
    time_ns: Time


class Refuse(Message):
    """The one message that every version of the protocol reads."""

    reason: Text


class Rejoin(Message):
    """The collector does not know this connection: say hello again."""


class Finish(Message):
    pass


class Welcome(Message):
    timeout: Annotated[float, Field(gt=0, le=3600)]
    method: Literal["fast", "best", "paper"]
    paper: Annotated[dict[Text, int | float | Text], Field(max_length=32)]
    color: Color
    dtype: PixelType
    blocking: bool  # a live ingest with a full buffer waits, and drops nothing
    estimate_noise: bool


class Started(Message):
    """If the sender dies now, this lease or frame may be what killed it."""

    number: Number


# A worker and the collector.


class WorkerHello(Message):
    name: Text


class Credit(Message):
    count: Annotated[int, Field(ge=1, le=MAX_CREDIT)]


class Lease(Message):
    lease: Number
    tile: Digest
    address: Text  # of the ingest that holds the frame
    key: Key | None
    sensor: Text
    index: Number
    recipe: Annotated[RenderParams, AfterValidator(_check_recipe)]


class NeedTile(Message):
    lease: Number


class TileData(Message):
    tile: Digest
    data: Bytes


class Revoke(Message):
    lease: Number


class Result(Message):
    """Ends a lease and asks for another, as Decline does."""

    lease: Number
    pixels: Annotated[Any, AfterValidator(_array(_PIXEL_TYPES, 2**24, 3))]


class Decline(Message):
    lease: Number
    reason: Text = ""
    tile_at_fault: bool = False


# A worker and an ingest.


class Fetch(Message):
    lease: Number
    sensor: Text
    index: Number
    parts: Annotated[Any, AfterValidator(_array("int32", MAX_SIDE, 4))]


class Samples(Message):
    lease: Number
    packed: Annotated[Any, AfterValidator(_array("uint8 uint16", 2**29))] | None


# An ingest and the collector.


class Listing(Message):
    """A stored source's frames."""

    texts: Bytes  # each frame's name and stamp, in UTF-8, each ended by a zero
    timestamps: Annotated[Any, AfterValidator(_array("int64", MAX_FRAMES))]  # -1 for none


class IngestHello(Message):
    sensor: Text
    rig: Text
    size: tuple[Number, Number]
    address: Text
    key: Key | None
    session: Number  # tells a restarted ingest from one that was only cut off
    listing: Listing | None  # None for a live source


class Admit(Message):
    keys: Annotated[tuple[Key, ...], Field(max_length=MAX_LIST)]


class Hold(Message):
    """The stored frames to have ready. All others may go."""

    indexes: Numbers


class Frame(Message):
    """A frame that the ingest holds or, with a `problem`, one that it cannot give."""

    index: Number
    name: Text = ""
    timestamp_ns: Time | None = None
    stamp: Text = ""  # of a watched file's content
    info: Info | None = None
    problem: Text | None = None
    overflow: bool = False  # it was whole, but there was no room to keep it


class Trouble(Message):
    text: Text


class Capture(Message):
    on: bool


class Release(Message):
    """Live frames whose samples may go, and the last one that is in the manifest."""

    indexes: Numbers = ()
    settled: Number | None = None


class Ended(Message):
    pass


# A subscriber, or `rigpipe doctor`, and the collector.


class SubscriberHello(Message):
    views: Annotated[tuple[Text, ...], Field(max_length=MAX_VIEWS)] | None


class Views(Message):
    frame: Number
    status: Status
    timestamp_ns: Time | None
    views: Annotated[
        dict[Text, Annotated[Any, AfterValidator(_array(_PIXEL_TYPES, MAX_SIDE, MAX_SIDE, 3))]],
        Field(max_length=MAX_VIEWS),
    ]


class Probe(Message):
    pass


class IngestReport(Message):
    sensor: Text
    address: Text
    clock_offset: float | None  # seconds that its clock is ahead of the collector's


class Report(Message):
    time_ns: Time
    rig: Text
    workers: Number
    ingests: Annotated[tuple[IngestReport, ...], Field(max_length=MAX_CAMERAS)]
