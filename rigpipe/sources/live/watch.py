"""Watches a folder that a tethered camera drops files into, and reads each once it is complete."""

import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_FRAMES, core_count
from rigpipe.core.names import locate
from rigpipe.core.settings import Settings
from rigpipe.raw.formats.decode import decoding_threads
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources import listing
from rigpipe.sources.base import Entry, Fault, Source
from rigpipe.sources.live.completeness import Contents, blank_samples, contents_of, open_for_writing
from rigpipe.sources.spec import Name, Seconds, SourceSpec
from rigpipe.sources.stored.files import first_size

log = logging.getLogger(__name__)

# The folder is polled, since network shares send no notice of changes.
_POLL_SECONDS = 0.05
_SETTLE_SECONDS = 0.1
_OPEN_FILE_TIMEOUTS = 6  # timeouts, for a file that its writer still has open
_USUAL_PADDING = 4096  # bytes of zeros that a finished raw may well end in
_DECODING_BYTES = 512 * 2**20
_Read: TypeAlias = tuple[Contents, RawFrame | None]


class WatchTable(Settings):
    watch: Name
    glob: Name | None = None
    timeout: Seconds = 5.0


@dataclass(frozen=True, kw_only=True)
class WatchSpec(SourceSpec):
    folder: Path
    glob: str | None
    timeout: float

    @classmethod
    def of(
        cls,
        table: WatchTable,
        layout: Layout | None,
        file_format: FileFormat,
        folder: Path,
        where: str,
    ) -> Self:
        watched, glob = locate(table.watch, folder), table.glob
        if glob is None and "*" in watched.name:
            watched, glob = watched.parent, watched.name
        if glob and ("/" in glob or "\\" in glob):
            raise InputError(f'{where}: glob = "{glob}" matches names. Put its folder in watch.')
        return cls(
            where=where,
            layout=layout,
            file_format=file_format,
            folder=watched,
            glob=glob,
            timeout=table.timeout,
        )

    by_name = True

    def describe(self) -> str:
        return f"the watched folder {self.folder}"

    def check(self) -> str:
        if not os.path.isdir(self.folder):
            raise self.error(f"there is no folder {self.folder} to watch. Make it first.")
        return f"{self.describe()}, with {len(self._present())} files in it"

    def probe_size(self) -> tuple[int, int] | None:
        return self.size or first_size(self._present(), self.file_format)

    def backlog(self) -> list[Entry]:
        files = self._present()[:MAX_FRAMES]
        if self.layout:
            return [Entry(file.name) for file in files]
        return [Entry(file.name, taken_ns=self.file_format.time_of(file)) for file in files]

    def open_live(self) -> Source:
        self.check()
        images = [name for name in listing.names_in(self.folder) if listing.is_mosaic_name(name)]
        if images and not (self.glob or self.layout or self._present()):
            example = self.folder / min(images)
            log.warning("%s is passed over. If it is a mosaic, give its source a cfa.", example)
        return _Watcher(self)

    def wants(self, name: str) -> bool:
        if self.glob and not listing.matches(name, self.glob):
            return False
        # A preview may come before its raw, so an image counts only where the source asks for it.
        asked = self.file_format.cfa or listing.is_mosaic_name(self.glob or "")
        if listing.is_mosaic_name(name) and (asked or listing.mosaic_kind(name) == "FITS"):
            return True
        return listing.may_be_frame(name) if self.glob or self.layout else listing.is_raw_name(name)

    def rank(self, name: str) -> int:
        return 0 if self.layout else listing.kind_rank(name, self.file_format.cfa is not None)

    def _present(self) -> list[Path]:
        with self.naming_errors():
            names = [name for name in listing.names_in(self.folder) if self.wants(name)]
        best = min(map(self.rank, names), default=0)
        return listing.in_order(self.folder / name for name in names if self.rank(name) == best)


class _Signature(NamedTuple):
    """Identifies a file's contents by its status. Renaming the file does not change it."""

    inode: int
    size: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


@dataclass
class _WatchedFile:
    signature: _Signature
    since: float  # when this signature was first seen
    done: bool = False
    incomplete: bool = False  # was read with this signature and looked incomplete
    checksum: int | None = None  # of what was last taken under this name


class _Watcher:
    def __init__(self, spec: WatchSpec) -> None:
        self._spec = spec
        self._files: dict[str, _WatchedFile] = {}
        self._usual_blanks = deque([0, 0], maxlen=2)
        self._rank = math.inf  # of the best kind of file that was seen
        self._threads = 1  # until a frame's size is known

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        unreachable = False
        while not stop.is_set():
            started = time.thread_time()
            try:
                signatures = self._scan()
            except OSError as error:
                if not unreachable:
                    yield Fault(f"Waiting for {self._spec.folder}: {error.strerror}.")
                unreachable = True
                stop.wait(_POLL_SECONDS)
                continue
            unreachable = False
            yield from self._track(signatures)
            cost = time.thread_time() - started
            yield from self._read_complete(stop)
            stop.wait(max(_POLL_SECONDS, 10 * cost))  # a huge folder is looked at less often

    def _scan(self) -> dict[str, _Signature]:
        signatures, new = {}, {}
        with os.scandir(self._spec.folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    known = entry.name in self._files
                    if (known or self._spec.wants(entry.name)) and entry.is_file():
                        signatures[entry.name] = _Signature.of(entry.stat())
                        if not known:
                            new[entry.name] = self._spec.rank(entry.name)
        self._rank = min([self._rank, *new.values()])
        return {name: each for name, each in signatures.items() if new.get(name, -1) <= self._rank}

    def _track(self, signatures: dict[str, _Signature]) -> Iterator[Fault]:
        gone = {name: self._files.pop(name) for name in self._files.keys() - signatures.keys()}
        old_names = {file.signature.inode: name for name, file in gone.items()}
        for name, signature in signatures.items():
            file = self._files.get(name)
            if file is None and signature.inode in old_names:
                before = gone[old_names[signature.inode]]
                if before.signature == signature or not before.done:
                    file = gone.pop(old_names.pop(signature.inode))
            if file is None or file.signature != signature:
                file = _WatchedFile(
                    signature, time.monotonic(), checksum=file.checksum if file else None
                )
            self._files[name] = file
        for name, file in gone.items():
            if not file.done and file.signature.size:
                yield self._lost(name, f"{self._spec.folder / name}: removed before it was read.")

    def _read_complete(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        """Reads the complete files in name order. An incomplete one holds back the later ones."""
        settled, ahead = self._settled(), deque[tuple[str, bool, Future[_Read]]]()
        with ThreadPoolExecutor(core_count(), "decode") as pool:
            while not stop.is_set():
                for name, overdue in islice(settled, max(self._threads - len(ahead), 0)):
                    ahead.append((name, overdue, pool.submit(self._read, name)))
                if not ahead:
                    return
                name, overdue, reading = ahead.popleft()
                yield from self._examine(name, overdue, reading)
                if not self._files[name].done:
                    return

    def _settled(self) -> Iterator[tuple[str, bool]]:
        """Yields the names that seem complete, up to one that does not, and if each is overdue."""
        waiting = [name for name, file in self._files.items() if not file.done]
        still_open = cache(lambda: open_for_writing(self._spec.folder))
        for name in sorted(waiting, key=listing.natural_key):
            file = self._files[name]
            quiet = time.monotonic() - file.since
            overdue = quiet > self._spec.timeout
            if quiet < _SETTLE_SECONDS or (file.incomplete and not overdue):
                return
            if name in still_open() and quiet < _OPEN_FILE_TIMEOUTS * self._spec.timeout:
                return
            yield name, overdue

    def _read(self, name: str) -> _Read:
        """Returns a file's contents, and its frame unless only its date has changed."""
        path = self._spec.folder / name
        contents = contents_of(path)
        if contents.checksum == self._files[name].checksum:
            return contents, None
        return contents, self._spec.read_file(path)

    def _examine(self, name: str, overdue: bool, reading: Future[_Read]) -> list[RawFrame | Fault]:
        path, file = self._spec.folder / name, self._files[name]
        try:
            contents, frame = reading.result()
        except (InputError, OSError) as error:
            cause = f"{path}: {error.strerror}." if isinstance(error, OSError) else str(error)
            file.incomplete, file.done = True, overdue and _unchanged(path, file)
            return [self._lost(name, cause)] if file.done else []
        if frame is None:
            file.done = True
            return []
        if not _unchanged(path, file):
            return []
        self._threads = decoding_threads(frame.samples.shape, _DECODING_BYTES)
        padded = self._spec.layout or contents.zero_tail < _USUAL_PADDING
        blank = max(blank_samples(frame), 0 if padded else contents.zero_tail)
        if listing.mosaic_kind(name) == "PNG":  # its checksums have shown it to be whole
            blank = 0
        # Two earlier files that stayed as blank show that this camera's files are made that way.
        unusual = blank > 1.25 * min(self._usual_blanks)
        if unusual and not overdue:
            file.incomplete = True
            return []
        file.done, file.checksum = True, contents.checksum
        taken = replace(frame, timestamp_ns=time.time_ns(), name=name)
        if not unusual:
            return [taken]
        # A sensor with a black level never reads zero over a stretch, bar a few masked rows.
        if min(frame.info.black) > 0 and blank > frame.samples.size / 50:
            return [self._lost(name, f"{path}: much of it is still zeros. Copy it again.")]
        self._usual_blanks.append(blank)
        return [Fault(f"{path}: part of it is zeros. It is used, but may be unfinished."), taken]

    def _lost(self, name: str, cause: str) -> Fault:
        return Fault(cause, lost_frame=True, timestamp_ns=time.time_ns(), name=name)


def _unchanged(path: Path, file: _WatchedFile) -> bool:
    try:
        return _Signature.of(path.stat()) == file.signature
    except OSError:
        return False
