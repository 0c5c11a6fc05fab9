"""Decodes headerless frames, by the byte layout that the rig file describes."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SIDE, size_problem
from rigpipe.core.settings import Size
from rigpipe.core.text import read_bytes
from rigpipe.raw.buffers import empty_frame
from rigpipe.raw.formats.refusals import MOSAIC_SUFFIXES
from rigpipe.raw.formats.sensor_keys import Level, SensorKeys
from rigpipe.raw.frame import Cfa, FrameInfo, RawFrame

Packing: TypeAlias = Literal[
    "u8", "u16", "u16le", "u16be", "mipi10", "mipi12", "mipi14",
    "10p", "12p", "10packed", "12packed",
]  # fmt: skip
Bytes: TypeAlias = bytes | bytearray | memoryview | Array


class _Group(NamedTuple):
    """Describes a packing by its shortest run of samples that fills whole bytes."""

    bits: int
    samples: int
    size: int  # bytes
    dtype: str | None = None  # where each sample is a whole word
    bit_stream: bool = False  # a row may end within a group

    def row_bytes(self, width: int) -> int:
        return -(-width // self.samples) * self.size


_GROUPS: dict[str, _Group] = {
    "u8": _Group(8, 1, 1, "u1"),
    "u16": _Group(16, 1, 2, "<u2"),
    "u16le": _Group(16, 1, 2, "<u2"),
    "u16be": _Group(16, 1, 2, ">u2"),
    "mipi10": _Group(10, 4, 5),
    "mipi12": _Group(12, 2, 3),
    "mipi14": _Group(14, 4, 7),
    "10p": _Group(10, 4, 5, bit_stream=True),
    "12p": _Group(12, 2, 3, bit_stream=True),
    "10packed": _Group(10, 2, 3),
    "12packed": _Group(12, 2, 3),
}


class Layout(SensorKeys):
    """Describes a headerless frame. `white` is the packing's largest value, where left out."""

    size: Size
    cfa: Cfa
    packing: Packing
    black: tuple[Level, Level, Level, Level] = (0.0, 0.0, 0.0, 0.0)
    stride: Annotated[int, Field(gt=0, le=4 * MAX_SIDE, strict=True)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        (width, height), largest = self.size, 2**self._group.bits - 1
        if problem := size_problem(width, height):
            raise ValueError(f"a size of {problem}")
        if self.white_level > largest:
            raise ValueError(
                f"white = {self.white:g} is more than {self.packing} can hold. "
                f"Lower it to {largest} or less, or correct the packing"
            )
        if max(self.black) >= self.white_level:
            raise ValueError(
                f"black = {max(self.black):g} should be below white = {self.white_level:g}"
            )
        if self.stride is not None and self.stride < self._row_bytes:
            raise ValueError(
                f"stride = {self.stride} is too small: it counts bytes, and {width} "
                f"{self.packing} samples take {self._row_bytes}"
            )
        return self

    @property
    def white_level(self) -> float:
        return float(2**self._group.bits - 1) if self.white is None else self.white

    @property
    def frame_bytes(self) -> int:
        width, height = self.size
        if self._rows_share_bytes:
            return -(-width * height * self._group.bits // 8)
        return (self.stride or self._row_bytes) * height

    @property
    def info(self) -> FrameInfo:
        return self.with_color(FrameInfo(self.cfa, self.black, self.white_level))

    def decode(self, buffer: Bytes, name: str = "", take: bool = False) -> RawFrame:
        """Unpacks one frame's bytes. Unless the frame may `take` the buffer, that can be reused."""
        data = np.frombuffer(buffer, np.uint8)
        self.check_length(data.size, name)
        width, height = self.size
        if self._rows_share_bytes:
            samples = self._unpack(data.reshape(1, -1), width * height).reshape(height, width)
        else:
            samples = self._unpack(data.reshape(height, -1), width)
        if not take and np.may_share_memory(samples, data):
            samples = samples.copy()
        self._check_range(samples, name)
        return RawFrame(samples, self.info, name=name)

    def read(self, path: Path) -> RawFrame:
        """Decodes a file that holds exactly one frame."""
        if path.is_file():
            self.check_length(path.stat().st_size, str(path))
        return self.decode(read_bytes(path, self.frame_bytes, "one frame"), str(path))

    def check_length(self, length: int, name: str) -> None:
        """Refuses a frame of another length than `frame_bytes`, and says what would fit."""
        if length != self.frame_bytes:
            mend = self._suggest_fix(length)
            if Path(name).suffix.lower() in MOSAIC_SUFFIXES:
                mend = "A file of this kind has a header: remove size, packing and stride."
            raise InputError(
                f"{name or 'the frame'}: it has {length} bytes, but {self.size[0]}x{self.size[1]} "
                f"{self.packing} takes {self.frame_bytes}. {mend}"
            )

    def _check_range(self, samples: Array, name: str) -> None:
        """Refuses words in the wrong byte order, or with their bits at the top: all looks white."""
        some = samples[::31, ::31]
        if self._group.bits == 16 and np.mean(some > 4 * self.white_level) > 0.5:
            other = "u16le" if self.packing == "u16be" else "u16be"
            raise InputError(
                f"{name or 'the frame'}: most samples are far above white = {self.white_level:g}, "
                f'up to {some.max()}. Try packing = "{other}", or give black and white as they '
                "are stored: some cameras put their bits at the top of each word."
            )

    @property
    def _group(self) -> _Group:
        return _GROUPS[self.packing]

    @property
    def _row_bytes(self) -> int:
        if self._group.bit_stream:
            return -(-self.size[0] * self._group.bits // 8)
        return self._group.row_bytes(self.size[0])

    @property
    def _rows_share_bytes(self) -> bool:
        """Says if a row can start within a byte, as in GenICam's bit streams with no padding."""
        spare_bits = self.size[0] * self._group.bits % 8
        return self._group.bit_stream and self.stride is None and spare_bits > 0

    def _unpack(self, rows: Array, width: int) -> Array:
        group = self._group
        needed = group.row_bytes(width)
        if group.dtype:
            words = rows[:, :needed].view(group.dtype)
            return words.astype(words.dtype.newbyteorder("="), order="C", copy=False)
        from rigpipe.raw.formats.bits import UNPACKERS  # Numba is slow to import

        if rows.shape[1] < needed:
            rows = np.pad(rows, ((0, 0), (0, needed - rows.shape[1])))
        rows.flags.writeable = False  # so that one compiled version serves every buffer
        samples = empty_frame((len(rows), needed // group.size * group.samples), np.uint16)
        UNPACKERS[self.packing](rows, samples)
        return np.ascontiguousarray(samples[:, :width])

    def _suggest_fix(self, length: int) -> str:
        (width, height), row = self.size, self.stride or self._row_bytes
        if length == 0:
            return "It is empty: capture or copy it again."
        fits = []
        if length % height == 0 and self._row_bytes <= length // height < 2 * self._row_bytes:
            fits.append(f"stride = {length // height}")
        if others := [
            f'"{packing}"'
            for packing, group in _GROUPS.items()
            if packing not in (self.packing, "u16le") and group.row_bytes(width) * height == length
        ]:
            fits.append(f"packing = {' or '.join(others)}")
        if length % row == 0:
            fits.append(f"size = [{width}, {length // row}]")
        group = self._group
        if self.stride is None and length % (height * group.size) == 0:
            fits.append(f"size = [{length // height // group.size * group.samples}, {height}]")
        if length % self.frame_bytes == 0:
            fits.append(f"{length // self.frame_bytes} frames, read as a stream")
        if fits:
            return f"These would fit: {'; '.join(fits)}."
        if length < self.frame_bytes:
            return "It may be cut short; otherwise correct size, packing or stride."
        return "Correct size, packing or stride, or strip the file's header."
