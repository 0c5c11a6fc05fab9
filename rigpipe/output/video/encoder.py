"""Encodes one part of a video, as fragments that can be read even if the process is killed.

Frames are numbered here, not timed: they get their times when the parts are joined.
"""

import tempfile
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import ClassVar, cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from rigpipe.core.arrays import Array, Mask
from rigpipe.output.metadata.tags import DESCRIPTIONS
from rigpipe.output.stills.damage import is_whole_png
from rigpipe.output.video.level import with_level
from rigpipe.raw.shot import NO_SHOT
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Color

_FRAME_BY_FRAME = {
    "movflags": "empty_moov+frag_every_frame+default_base_moof",
    "flush_packets": "1",
}
# Code points of ITU-T H.273.
_IDENTITY, _BT709, _UNSPECIFIED, _LINEAR, _SRGB = 0, 1, 2, 8, 13
_HIGH_PROFILE = bytes([100])  # H.264's profile_idc


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """Holds what all the frames of a video share. `sphere` marks a finished panorama."""

    alpha: Mask
    color: Color
    sphere: bool = False
    handler: str = ""  # names the finished file's track, which tells it from the others


class Encoder(ABC):
    """Writes frames to one file, one packet a frame. Subclasses choose the codec.

    `follows` is the decoder configuration of the video that this part will be joined to, if any.
    """

    _codec: ClassVar[str]
    _pixels: ClassVar[tuple[str, int, ColorRange]]  # format, matrix and range

    def __init__(
        self, path: Path, frame_format: FrameFormat, rate: float, follows: bytes | None = None
    ) -> None:
        self._format, self._count, self._follows = frame_format, 0, follows
        self._file = av.open(str(path.absolute()), "w", container_options=dict(_FRAME_BY_FRAME))
        self._file.metadata["comment"] = DESCRIPTIONS[frame_format.color]
        self._rate = Fraction(rate).limit_denominator(1001)
        size = frame_format.alpha.shape[::-1]
        stream = self._file.add_stream(self._codec, self._rate, self._options(size, rate))
        self._stream = cast(av.VideoStream, stream)
        self.describe(self._stream, size, frame_format.color)

    @classmethod
    def describe(cls, stream: av.VideoStream, size: tuple[int, ...], color: Color) -> None:
        """Sets a stream's (width, height), pixel format and colour tags."""
        context = stream.codec_context
        context.width, context.height = size
        context.pix_fmt, context.colorspace, context.color_range = cls._pixels
        context.color_primaries = _UNSPECIFIED if color == "sensor" else _BT709
        context.color_trc = _SRGB if color == "srgb" else _LINEAR
        context.thread_type = "SLICE"

    def add(self, pixels: Array | None) -> None:
        """Encodes the next frame. None repeats the last, or gives black if there was none."""
        if pixels is None and self._count == 0:
            pixels = np.zeros((*self._format.alpha.shape, 3), np.uint8)
        if pixels is not None:
            self._set_picture(np.ascontiguousarray(pixels))
        self._file.mux(self._packets())
        self._count += 1

    def close(self) -> None:
        self._file.close()

    @staticmethod
    @abstractmethod
    def is_whole(packet: bytes) -> bool:
        """Says whether a stored frame is free of the zeros that a power cut leaves."""

    def _options(self, size: tuple[int, ...], rate: float) -> dict[str, str]:
        return {}

    @abstractmethod
    def _set_picture(self, pixels: Array) -> None:
        """Makes these the current picture, keeping only a 4:2:0 array, until the next."""

    @abstractmethod
    def _packets(self) -> list["av.Packet[av.VideoStream]"]:
        """Encodes the current picture as frame `_count`."""


def h264_frame(picture: Array, size: tuple[int, int] | None = None) -> av.VideoFrame:
    """Makes a 4:2:0 frame of 8-bit RGB, at `size` if given. A 4:2:0 picture is wrapped as it is."""
    if picture.ndim == 2:
        return av.VideoFrame.from_numpy_buffer(picture, yuv.FORMAT)
    return VideoReformatter().reformat(
        av.VideoFrame.from_numpy_buffer(picture, "rgb24"),
        width=size[0] if size else None,
        height=size[1] if size else None,
        format=yuv.FORMAT,
        dst_colorspace=Colorspace.ITU709,
        dst_color_range=ColorRange.MPEG,
        interpolation=Interpolation.AREA,
    )


class H264Encoder(Encoder):
    _codec = "libx264"
    # With no lookahead or B-frames, a frame in is a packet out. A fixed quantiser and whole-pixel
    # motion spare x264 its extra copies of each frame, which halves its memory.
    _codec_options: ClassVar = {
        "preset": "ultrafast",
        "tune": "zerolatency",
        "qp": "18",
        "g": "60",
        # Wide dead zones spend few bits on noise. They save as much as CABAC would, at no cost.
        "x264-params": "deadzone-inter=32:deadzone-intra=21:deblock=2,2",
    }
    # A joined file has one set of parameters, so a video that was begun with these keeps them.
    _high_profile: ClassVar = {
        "g": "30",
        "x264-params": "cabac=1:8x8dct=1:deblock=0,0:partitions=i8x8,i4x4",
    }
    _pixels = "yuv420p", _BT709, ColorRange.MPEG

    @staticmethod
    def is_whole(packet: bytes) -> bool:
        return bytes(8) not in packet  # H.264 escapes every run of three zeros

    def _options(self, size: tuple[int, ...], rate: float) -> dict[str, str]:
        is_high = self._follows is not None and self._follows[1:2] == _HIGH_PROFILE
        return with_level(self._codec_options | (self._high_profile if is_high else {}), size, rate)

    def _set_picture(self, pixels: Array) -> None:
        self._frame = h264_frame(pixels)

    def _packets(self) -> list["av.Packet[av.VideoStream]"]:
        self._frame.pts = self._count
        return self._stream.encode(self._frame)


class PngEncoder(Encoder):
    """Stores each frame as a 16-bit PNG. FFV1 would take over 100 bytes of memory a pixel."""

    _codec = "png"
    _pixels = "rgba64be", _IDENTITY, ColorRange.JPEG

    def __init__(
        self, path: Path, frame_format: FrameFormat, rate: float, follows: bytes | None = None
    ) -> None:
        super().__init__(path, frame_format, rate, follows)
        # The picture is kept in case it must be repeated, and is too large to keep in memory.
        self._png = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115

    def close(self) -> None:
        with self._png:
            super().close()

    @staticmethod
    def is_whole(packet: bytes) -> bool:
        return is_whole_png(packet)

    def _set_picture(self, pixels: Array) -> None:
        from rigpipe.output.stills import png

        self._png.seek(0)
        png.write(
            self._png, pixels, self._format.alpha, self._format.color, sphere=False, shot=NO_SHOT
        )

    def _packets(self) -> list["av.Packet[av.VideoStream]"]:
        packet = cast("av.Packet[av.VideoStream]", av.Packet(self._png.tell()))
        self._png.seek(0)
        self._png.readinto(memoryview(packet))
        packet.stream, packet.time_base, packet.is_keyframe = self._stream, 1 / self._rate, True
        packet.pts = packet.dts = self._count
        return [packet]


ENCODERS: dict[str, type[Encoder]] = {".mp4": H264Encoder, ".mov": PngEncoder}
