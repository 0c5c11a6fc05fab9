"""One process's share of one video, written so that it can be read however the process ends."""

from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from rigpipe.arrays import Array
from rigpipe.output.tags import DESCRIPTIONS
from rigpipe.output.viewset import Color

CONTAINERS = {"mp4": "mp4", "mkv": "matroska"}
_STREAMING = {
    "mp4": {"movflags": "empty_moov+frag_every_frame+default_base_moof", "flush_packets": "1"},
    "mkv": {"live": "1", "cluster_size_limit": "1", "flush_packets": "1"},
}
# No lookahead and no B-frames: a frame in is a packet out, and few frames are held in memory.
_H264 = {"preset": "superfast", "tune": "zerolatency", "crf": "17", "g": "30"}
_FFV1 = {"level": "3", "g": "1"}
# Code points of ITU-T H.273.
_IDENTITY, _BT709, _UNSPECIFIED, _LINEAR, _SRGB = 0, 1, 2, 8, 13


class Encoder:
    """Frames are numbered, not timed: they get their times when the parts are joined."""

    def __init__(self, path: Path, size: tuple[int, int], color: Color, rate: float) -> None:
        suffix = path.suffix[1:]
        self._lossless = suffix == "mkv"
        self._container = av.open(
            str(path.absolute()), "w", CONTAINERS[suffix], container_options=_STREAMING[suffix]
        )
        self._container.metadata["comment"] = DESCRIPTIONS[color]
        codec, options = ("ffv1", _FFV1) if self._lossless else ("libx264", _H264)
        frame_rate = Fraction(rate).limit_denominator(1001)
        stream = self._container.add_stream(codec, frame_rate, dict(options))
        self._stream = cast(av.VideoStream, stream)
        context = self._stream.codec_context
        context.width, context.height = self._size = size
        context.pix_fmt = "gbrp16le" if self._lossless else "yuv420p"
        context.colorspace = _IDENTITY if self._lossless else _BT709
        context.color_range = ColorRange.JPEG if self._lossless else ColorRange.MPEG
        context.color_primaries = _UNSPECIFIED if color == "sensor" else _BT709
        context.color_trc = _SRGB if color == "srgb" else _LINEAR
        context.thread_type = "SLICE"
        self._reformatter = VideoReformatter()
        self._last: av.VideoFrame | None = None
        self._count = 0

    def add(self, pixels: Array | None) -> None:
        """Encodes the next frame. None repeats the last, or gives black if there was none."""
        if pixels is not None:
            self._last = self._convert(np.ascontiguousarray(pixels))
        elif self._last is None:
            dtype = np.uint16 if self._lossless else np.uint8
            self._last = self._convert(np.zeros((*self._size[::-1], 3), dtype))
        self._last.pts = self._count
        self._count += 1
        self._container.mux(self._stream.encode(self._last))

    def close(self) -> None:
        try:
            self._container.mux(self._stream.encode(None))
        finally:
            self._container.close()

    def _convert(self, pixels: Array) -> av.VideoFrame:
        if not self._lossless:
            return self._reformatter.reformat(
                av.VideoFrame.from_numpy_buffer(pixels, "rgb24"),
                format="yuv420p",
                dst_colorspace=Colorspace.ITU709,
                dst_color_range=ColorRange.MPEG,
                interpolation=Interpolation.AREA,
            )
        frame = av.VideoFrame(*self._size, "gbrp16le")
        for plane, channel in zip(frame.planes, (1, 2, 0), strict=True):
            rows = np.frombuffer(memoryview(plane), "<u2").reshape(plane.height, -1)
            rows[:, : plane.width] = pixels[..., channel]
        return frame
