"""Checks frames that come from code or files which rigpipe does not control."""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rigpipe.core.errors import InputError
from rigpipe.core.limits import size_problem
from rigpipe.core.settings import Positive, Settings, one_or, validate
from rigpipe.raw.buffers import empty_frame
from rigpipe.raw.formats.sensor_keys import Level
from rigpipe.raw.frame import (
    MAX_STOPS,
    Cfa,
    ColorProfile,
    FrameInfo,
    Matrix,
    NoiseModel,
    Quad,
    RawFrame,
    Shading,
    are_warnings,
)
from rigpipe.raw.metadata.color import is_sound
from rigpipe.raw.shading import check_shading
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.sources.base import Fault

_FourLevels = tuple[Level, Level, Level, Level]
_NotNegative = Annotated[float, Field(ge=0)]


class Levels(Settings):
    """Models the `black` and `white` keys, for cameras whose frames do not state them."""

    black: Annotated[_FourLevels | None, one_or(4)] = None
    white: Annotated[Level, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _white_above_black(self) -> Self:
        if self.black and self.white is not None and self.white <= max(self.black):
            raise ValueError("white should be above black")
        return self


class _NoiseTable(Settings):
    shot: _NotNegative
    read: _NotNegative


class _InfoTable(Settings):
    cfa: Cfa
    black: Annotated[Quad, one_or(4)]
    white: float
    white_balance: tuple[Positive, Positive, Positive] | None = None
    srgb_from_camera: Matrix | None = None
    exposure: _NotNegative | None = None
    iso: _NotNegative | None = None
    noise: _NoiseTable | None = None
    color_profile: ColorProfile = ()
    baseline_exposure: Annotated[float, Field(ge=-MAX_STOPS, le=MAX_STOPS)] = 0.0
    linear_limit: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    warnings: tuple[str, ...] = ()
    detail_gains: tuple[Positive, Positive, Positive] | None = None

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if not is_sound(self.color_profile):
            raise ValueError("color_profile is out of range")
        if not are_warnings(self.warnings):
            raise ValueError("warnings should be a few short lines")
        return self


def info_table(info: FrameInfo) -> dict[str, Any]:
    """Returns what a source states, but its shading and shot, as data for `checked_info`."""
    noise = vars(info.noise) if isinstance(info.noise, NoiseModel) else info.noise
    table = {key: getattr(info, key) for key in _InfoTable.model_fields} | {"noise": noise}
    if isinstance(info.color_profile, tuple):
        table["color_profile"] = tuple(getattr(e, "__dict__", e) for e in info.color_profile)
    return table


def checked_info(
    table: Mapping[str, Any], shading: Shading | None, where: str, shot: Shot = NO_SHOT
) -> FrameInfo:
    """Builds a FrameInfo from plain data. Raises InputError for values out of range."""
    info = validate(_InfoTable, table, where)
    if info.white <= max(info.black):
        raise InputError(f"{where}: white = {info.white:g} should be above black.")
    noise = info.noise and NoiseModel(info.noise.shot, info.noise.read)
    fields: dict[str, Any] = dict(info) | {"noise": noise, "shading": shading, "shot": shot}
    return FrameInfo(**fields)


def check_size(width: int, height: int, where: str) -> None:
    if problem := size_problem(width, height):
        raise InputError(f"{where}: a frame of {problem}.")


def checked_frame(frame: object, where: str) -> RawFrame:
    """Checks a frame, and returns a copy of it, since camera libraries reuse their buffers."""
    if not isinstance(frame, RawFrame):
        raise InputError(f"{where}: yielded a {type(frame).__name__}. Yield RawFrame or Fault.")
    samples, info = frame.samples, frame.info
    if not isinstance(samples, np.ndarray):
        raise InputError(f"{where}: samples is a {type(samples).__name__}. Give a numpy array.")
    if samples.ndim != 2 or samples.dtype.kind != "u" or samples.itemsize > 2:
        raise InputError(
            f"{where}: samples is {samples.dtype} of shape {samples.shape}. "
            "Give the Bayer mosaic as uint8 or uint16 of shape (height, width)."
        )
    check_size(samples.shape[1], samples.shape[0], where)
    if not isinstance(info, FrameInfo):
        raise InputError(f"{where}: info is a {type(info).__name__}. Give a FrameInfo.")
    if info.shading is not None:
        check_shading(info.shading, where)
    shot = info.shot if isinstance(info.shot, Shot) else NO_SHOT
    copy = empty_frame(samples.shape, samples.dtype.newbyteorder("="))
    copy[...] = samples
    return RawFrame(
        copy,
        checked_info(info_table(info), info.shading, where, shot),
        _checked_stamp(frame.timestamp_ns, where),
        str(frame.name),
    )


def checked_fault(fault: Fault, where: str) -> Fault:
    stamp = _checked_stamp(fault.timestamp_ns, where)
    return Fault(str(fault.message), bool(fault.lost_frame), stamp, str(fault.name))


def _checked_stamp(stamp: object, where: str) -> int | None:
    if stamp is None:
        return None
    if isinstance(stamp, Integral) and 0 <= int(stamp) < 2**63:
        return int(stamp)
    raise InputError(
        f"{where}: timestamp_ns = {stamp!r} should be whole nanoseconds since 1970, "
        "as time.time_ns() gives, or None."
    )
