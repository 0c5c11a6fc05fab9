"""Reads stored frames from files: raws, mosaics in images, and headerless data by its layout."""

import os
import stat
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_FRAMES
from rigpipe.raw.buffers import empty_frame
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Entry, Replay
from rigpipe.sources.checks import Levels
from rigpipe.sources.listing import (
    find_files,
    is_mosaic_name,
    is_raw_name,
    may_be_frame,
    may_be_frame_or_mosaic,
    of_best_kind,
)
from rigpipe.sources.spec import ListedReplay, SourceSpec
from rigpipe.sources.stored.bag import BagSpec, is_bag


@dataclass(frozen=True, kw_only=True)
class FilesSpec(SourceSpec):
    """Describes a source of files, folders and globs, in the order given."""

    paths: tuple[Path, ...]

    live = False

    @property
    def by_name(self) -> bool:
        bag = self._as_bag()
        return bag is None or bag.by_name

    def describe(self) -> str:
        more = len(self.paths) - 1
        return f"{self.paths[0]} and {more} more" if more else str(self.paths[0])

    def open_replay(self) -> Replay:
        if bag := self._as_bag():
            return bag.open_replay()
        files = self._files()
        if self.layout:
            return HeaderlessFiles(files, self.layout)
        return RawFiles(files, self.file_format)

    def probe_size(self) -> tuple[int, int] | None:
        if bag := self._as_bag():
            return bag.probe_size()
        return self.size or first_size(self._files(), self.file_format)

    def _as_bag(self) -> BagSpec | None:
        given = self.file_format.given
        if (
            self.layout is None
            and set(given) <= {"black", "white"}
            and all(map(is_bag, self.paths))
        ):
            return BagSpec(where=self.where, paths=self.paths, levels=Levels(**given))
        return None

    def _files(self) -> list[Path]:
        with self.naming_errors():
            return [file for path in self.paths for file in self._files_at(path)]

    def _files_at(self, path: Path) -> list[Path]:
        def in_folder(name: str) -> bool:
            return may_be_frame(name) if self.layout else is_raw_name(name) or is_mosaic_name(name)

        files = find_files(path, in_folder, may_be_frame_or_mosaic, "raw files")
        if self.layout:
            return [file for file in files if may_be_frame(file.name)] or files
        has_raws = any(is_raw_name(file.name) for file in files)
        return of_best_kind(files, mosaics_first=bool(self.file_format.cfa) or not has_raws)


def first_size(files: Sequence[Path], file_format: FileFormat) -> tuple[int, int] | None:
    """Returns the (width, height) of the first of these files that opens."""
    for file in files:
        with suppress(InputError):
            return file_format.size_of(file)
    return None


def _file_size(path: Path) -> int:
    """Returns a plain file's size. Others are refused: reading a pipe might never end."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f'{path}: not a plain file. For a pipe, write {{ stream = "..." }}.')
    return status.st_size


def _check_count(count: int, first: Path) -> None:
    if count > MAX_FRAMES:
        raise InputError(
            f"{first}: {count} frames are more than the limit of {MAX_FRAMES}. "
            "Check the frame size, or split the sequence."
        )


class RawFiles(ListedReplay):
    """Replays raws or mosaics with headers, one frame to a file."""

    def __init__(self, files: Sequence[Path], file_format: FileFormat) -> None:
        _check_count(len(files), files[0])
        self._files, self._format = files, file_format
        # A resumed run redoes the frames that it read with other keys.
        keys = f"+{zlib.crc32(repr(given).encode()):08x}" if (given := file_format.given) else ""
        names = _distinct_names(files)
        self._entries = [Entry(names[f], stamp=_size_and_stamp(f)[1] + keys) for f in files]

    def entries(self, dated: bool = False) -> Sequence[Entry]:
        if not dated:
            return self._entries
        times = map(self._format.time_of, self._files)
        return [replace(e, taken_ns=time) for e, time in zip(self._entries, times, strict=True)]

    def read(self, index: int) -> RawFrame:
        return self._format.read(self._files[index])


class HeaderlessFiles(ListedReplay):
    """Replays headerless files of one frame or many. The latter's are named `clip.raw#12`.

    A file that holds no whole number of frames is one unusable frame, since its layout is probably
    wrong. Only a `saved_stream` may end in the middle of one.
    """

    def __init__(self, files: Sequence[Path], layout: Layout, saved_stream: bool = False) -> None:
        self._layout = layout
        found = {file: _size_and_stamp(file) for file in files}
        sizes = [found[file][0] for file in files]
        step = layout.frame_bytes
        one_each = 2 * sizes.count(step) > len(sizes)
        counts = [
            max(1, -(-size // step)) if saved_stream or not (one_each or size % step) else 1
            for size in sizes
        ]
        _check_count(sum(counts), files[0])
        self._places = [
            (file, number if count > 1 else None)
            for file, count in zip(files, counts, strict=True)
            for number in range(count)
        ]
        names = _distinct_names(files)
        self._entries = [
            Entry(names[file] + ("" if number is None else f"#{number}"), stamp=found[file][1])
            for file, number in self._places
        ]

    def read(self, index: int) -> RawFrame:
        path, number = self._places[index]
        step, size = self._layout.frame_bytes, _file_size(path)
        if number is None:
            self._layout.check_length(size, str(path))
        buffer = empty_frame((step,), np.uint8).data
        try:
            with path.open("rb") as file:
                file.seek((number or 0) * step)
                got = file.readinto(buffer)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        if got != step:
            raise InputError(
                f"{path}: ends in the middle of frame {number}, after {got} of its {step} bytes. "
                "The capture was cut short, or size, packing or stride is wrong."
            )
        return self._layout.decode(buffer, self._entries[index].name, take=True)


def _distinct_names(files: Sequence[Path]) -> dict[Path, str]:
    """Names files with their folders if only those tell them apart, as with one for each shot."""
    if len({file.name for file in files}) == len(set(files)):
        return {file: file.name for file in files}
    top = os.path.commonpath(files)
    return {file: str(file.relative_to(top)) for file in files}


def _size_and_stamp(path: Path) -> tuple[int, str]:
    """Returns a file's size, and text that changes when the file does. Errors wait for `read`."""
    try:
        status = os.stat(path)
    except OSError:
        return 0, ""
    return status.st_size, f"{status.st_size}@{status.st_mtime_ns}"
