"""Builds one video file from parts, so that it is never seen unfinished.

Each process that adds to the video writes a hidden part, named by its first frame. A part
overrides those before it from that frame on, and the finished file of an earlier run comes before
them all. Joining copies packets: nothing is encoded twice.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import av

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import replacing
from rigpipe.core.errors import InputError
from rigpipe.core.times import nanoseconds, utc_time
from rigpipe.output import layout
from rigpipe.output.video.encoder import ENCODERS, Encoder, FrameFormat
from rigpipe.output.video.level import raise_level
from rigpipe.output.video.spherical import mark_spherical

_UNNAMED = "VideoHandler"  # FFmpeg's own, which parts and earlier releases' files have
_TICK = Fraction(1, 90_000)


class FramesOnDisk(NamedTuple):
    """Counts the frames that earlier runs left of one video."""

    whole: int = 0  # from the first on, with no gap or damage
    held: int = 0  # up to the last one, whatever lies before it
    finished: int = 0  # in the finished file
    foreign: bool = False  # a file has its name that is not this video


class Track:
    """Appends frames to one video's current part, and joins the parts at the end."""

    def __init__(self, path: Path, frame_format: FrameFormat, rate: float) -> None:
        self.path, self.frame_format, self._rate = path, frame_format, rate
        self._parts_folder = path.parent / layout.VIDEO_PARTS / path.name
        self._encoder: Encoder | None = None
        self._finished_frames, self._finished_stamp = 0, _stamp(path)

    def survey(self) -> FramesOnDisk:
        """Reads what is on disk, and changes nothing."""
        whole = held = self._finished_frames = 0
        foreign, gap = False, False
        for first, path in self._pieces():
            sound, count, ours = self._count(path)
            if path == self.path:
                self._finished_frames, foreign = count, not ours and path.stat().st_size > 0
            elif not _was_closed(path):  # its last packet may have been cut short
                sound = max(sound - 1, 0)
            gap |= first > whole
            whole, held = whole if gap else first + sound * ours, first + count
        self._finished_stamp = _stamp(self.path)
        return FramesOnDisk(whole, held, self._finished_frames, foreign)

    @property
    def files(self) -> list[Path]:
        """The finished file, if there is one, and the parts."""
        return [path for _, path in self._pieces()]

    @property
    def has_start(self) -> bool:
        return any(first == 0 for first, _ in self._pieces())

    def truncate(self, frames: int) -> None:
        """Removes the parts that start past the first `frames` frames."""
        for first, path in self._parts():
            if first >= frames:
                path.unlink()

    def add(self, frame: int, pixels: Array | None) -> None:
        with self._writing():
            if self._encoder is None:
                self._parts_folder.mkdir(parents=True, exist_ok=True)
                part = self._parts_folder / f"{frame}{self.path.suffix}"
                encoder, follows = ENCODERS[self.path.suffix], self._configuration(frame)
                self._encoder = encoder(part, self.frame_format, self._rate, follows)
            self._encoder.add(pixels)

    def close_part(self) -> None:
        encoder, self._encoder = self._encoder, None
        if encoder:
            with self._writing():
                encoder.close()

    def abort(self) -> None:
        """Closes the current part without joining, ignoring errors."""
        with suppress(InputError):
            self.close_part()

    def finish(self, times_ns: Sequence[int], sync: bool = False, created: str = "") -> None:
        """Makes the final file. `times_ns` has each frame's start, then the last one's end.

        With `sync`, it is on the disk before its parts are deleted. `created` is a shot's time.
        """
        self.close_part()
        if _stamp(self.path) != self._finished_stamp:
            raise InputError(
                f"{self.path} was moved or replaced during the run. Its new frames are in "
                f"{self._parts_folder}. Put back what was there, and run the same command again."
            )
        with self._writing():
            parts, frames = self._parts(), len(times_ns) - 1
            if frames and (parts or frames != self._finished_frames):
                with replacing(self.path, sync) as draft:
                    self._join(draft, [round(time / _TICK / 10**9) for time in times_ns], created)
                    if self.frame_format.sphere:
                        mark_spherical(draft)
            # In rising order, so that what a kill leaves still ends with the last frame.
            for _, path in parts:
                path.unlink()
        for folder in (self._parts_folder, self._parts_folder.parent):
            with suppress(OSError):
                folder.rmdir()

    def _configuration(self, frame: int) -> bytes | None:
        """Returns the decoder configuration that a part from this frame on will be joined under."""
        starts = [path for first, path in self._pieces() if first == 0]
        if frame == 0 or not starts:
            return None
        with _open_packets(starts[-1]) as piece:
            return piece.streams.video[0].codec_context.extradata

    def _count(self, path: Path) -> tuple[int, int, bool]:
        """Counts a piece's packets before any damage, and all. Says if they can be this video's."""
        encoder, frame_format = ENCODERS[self.path.suffix], self.frame_format
        sound, count, ours = 0, 0, False
        with suppress(av.FFmpegError, IndexError), _open_packets(path) as container:
            stream = container.streams.video[0]
            ours = (stream.height, stream.width) == frame_format.alpha.shape
            ours &= stream.metadata.get("handler_name") in (_UNNAMED, frame_format.handler)
            for packet in _packets(container):
                sound += sound == count and encoder.is_whole(bytes(packet))
                count += 1
                ours &= packet.pts == packet.dts  # or another program has encoded it, with B-frames
        return sound, count, ours

    def _join(self, draft: Path, ticks: Sequence[int], created: str) -> None:
        pieces, count = self._pieces(), len(ticks) - 1
        ends = [min(first, count) for first, _ in pieces[1:]] + [count]
        stream, frame = None, 0
        with av.open(str(draft.absolute()), "w", self.path.suffix[1:]) as output:
            for (first, path), end in zip(pieces, ends, strict=True):
                if first >= end:
                    continue
                with _open_packets(path) as piece:
                    if stream is None:
                        stream = output.add_stream_from_template(piece.streams.video[0])
                        stream.time_base = _TICK
                        stream.metadata["handler_name"] = self.frame_format.handler
                        self._raise_level(stream, ticks)
                        output.metadata.update(piece.metadata)
                        if created_ns := nanoseconds(created):
                            output.metadata["creation_time"] = utc_time(created_ns)
                    for packet in islice(_packets(piece), end - first):
                        packet.stream, packet.time_base = stream, _TICK
                        packet.pts = packet.dts = ticks[frame]
                        packet.duration = ticks[frame + 1] - ticks[frame]
                        output.mux(packet)
                        frame += 1
        if frame != count:
            raise OSError(f"only {frame} of its {count} frames are in {self._parts_folder}")

    def _raise_level(self, stream: av.VideoStream, ticks: Sequence[int]) -> None:
        """Fits H.264's level to the sets' timestamps, which may be faster than --rate."""
        context = stream.codec_context
        if self.path.suffix == ".mp4" and context.extradata:
            # To the nearest frame a second, as timestamps jitter and many levels end at just 30.
            rate = round(1 / (median_low(b - a for a, b in pairwise(ticks)) * _TICK))
            size = self.frame_format.alpha.shape[::-1]
            context.extradata = raise_level(context.extradata, size, rate)

    def _parts(self) -> list[tuple[int, Path]]:
        paths = self._parts_folder.glob(f"*{self.path.suffix}")
        return sorted((int(path.stem), path) for path in paths if path.stem.isdecimal())

    def _pieces(self) -> list[tuple[int, Path]]:
        return [(0, self.path)] * self.path.exists() + self._parts()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with layout.writing(self.path):
                yield
        except av.FFmpegError as error:
            raise InputError(
                f"{self.path}: FFmpeg cannot write it: {error.strerror}. Try another --format."
            ) from error


def _stamp(path: Path) -> tuple[int, int] | None:
    """Returns what changes when a file is removed or replaced."""
    with suppress(FileNotFoundError):
        return (status := path.stat()).st_size, status.st_mtime_ns
    return None


def _was_closed(part: Path) -> bool:
    """Whether a fragmented file ends with its index, which is written last."""
    with part.open("rb") as file:
        file.seek(max(part.stat().st_size - 12, 0))
        return file.read(4) == b"mfro"


def _open_packets(path: Path) -> av.container.InputContainer:
    """Opens a video without decoding its first frames, as FFmpeg otherwise does."""
    return av.open(str(path.absolute()), options={"probesize": "32", "skip_frame": "all"})


def _packets(container: av.container.InputContainer) -> Iterator["av.Packet[av.VideoStream]"]:
    return (packet for packet in container.demux(container.streams.video[0]) if packet.size)
