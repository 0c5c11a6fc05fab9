"""Guards an output folder: locks it, lists and clears its results, and sets old pictures aside."""

import fcntl
import logging
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from rigpipe.core.atomic import remove_unfinished, write_file
from rigpipe.core.errors import InputError
from rigpipe.output import layout
from rigpipe.output.options import FORMATS, OutputOptions

log = logging.getLogger(__name__)

_LOCK_SECONDS = 4.0
# How PNG, JPEG, TIFF and EXR files begin. A video has "ftyp" after its first four bytes.
_SIGNATURES = b"\x89PNG", b"\xff\xd8", b"II*\0", b"MM\0*", b"v/1\x01"
_CHUNK = 2**20
_PNG_DEPTH = 24  # the byte that gives a PNG's bits a sample


class OutputFolder:
    """Stands for the folder at `path`. `names` are the pictures that its sets may have."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        self.path, self._names = path, {layout.PANORAMA, layout.STITCHED, *names}
        self._lock: int | None = None
        self._has_warned = False

    def lock(self) -> None:
        """Makes and locks the folder, allowing a run that was just killed time to exit."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock, deadline = os.open(self.path, os.O_RDONLY), time.monotonic() + _LOCK_SECONDS
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.1)
                continue
            except OSError:
                pass  # some network file systems have no locks
            return
        raise InputError(
            f"{self.path}: another run is writing here. Wait, or choose another --out."
        )

    def unlock(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            os.close(lock)

    def is_in_place(self) -> bool:
        """Whether the folder that was locked is still there, and has not been emptied."""
        with suppress(OSError):
            same = self._lock is None or os.path.samestat(os.fstat(self._lock), self.path.stat())
            return same and (self.path / layout.RUN_SETTINGS).exists()
        return False

    def results(self, shots: Mapping[int, str]) -> Iterator[Path]:
        """Yields the stills and videos of earlier runs. `shots` has the sets' names, if any."""
        yield from (self.path / layout.VIDEO_PARTS).glob("*/*")
        for name in sorted(self._names):
            for suffix in FORMATS:
                if not OutputOptions(suffix).is_video:
                    frames = layout.frames_on_disk(self.path, name, suffix, shots)
                    labels = (shots.get(frame, frame) for frame in frames)
                    yield from (self.path / layout.still(name, label, suffix) for label in labels)
                elif (video := self.path / layout.video(name, suffix)).exists():
                    yield video

    def stills(self) -> Iterator[Path]:
        """Yields every still beside the sets' own, whatever its name and whoever wrote it."""
        paths = (path for name in sorted(self._names) for path in (self.path / name).glob("*.*"))
        return (path for path in paths if path.suffix[1:] in FORMATS)

    def clear(self, shots: Mapping[int, str]) -> None:
        """Removes what earlier runs wrote, whatever their format, and nothing else."""
        masks = map(layout.mask, self._names)
        others = layout.VIDEO_INDEX, layout.PROJECT, layout.DESCRIPTION, *masks
        for path in [*self.results(shots), *(self.path / name for name in others)]:
            path.unlink(missing_ok=True)
        shutil.rmtree(self.path / layout.VIDEO_PARTS, ignore_errors=True)
        self.remove_drafts()
        for name in self._names:
            with suppress(OSError):  # it holds files that are not ours, or is not there
                (self.path / name).rmdir()

    def remove_drafts(self) -> None:
        for name in ("", *self._names):
            remove_unfinished(self.path / name)

    def put(self, draft: Path, path: Path) -> None:
        """Gives a picture its name. Another picture of that name is set aside."""
        if path.exists() and not _is_copy(path, draft):
            self.set_aside(path)
        os.replace(draft, path)

    def write_record(self, name: str, content: bytes) -> None:
        """Writes one of the files that every run makes anew, such as views.json or a mask."""
        with layout.writing(self.path / name):
            self.spare_picture(self.path / name)
            write_file(self.path / name, content)

    def spare_picture(self, path: Path) -> None:
        """Sets aside a picture or a video that has been given the name of a record."""
        with suppress(FileNotFoundError), path.open("rb") as file:
            head = file.read(_PNG_DEPTH + 1)
            is_mask = head.startswith(_SIGNATURES[0]) and head[_PNG_DEPTH:] == b"\x01"
            if (head.startswith(_SIGNATURES) or head[4:8] == b"ftyp") and not is_mask:
                self.set_aside(path)

    def set_aside(self, path: Path, keep: bool = False) -> None:
        """Moves a file that cannot be made again out of the way. With `keep`, it also stays."""
        if not path.exists():
            return
        if not path.stat().st_size:
            path.unlink()
            return
        (folder := self.path / layout.REPLACED).mkdir(exist_ok=True)
        stem = "-".join(path.with_suffix("").relative_to(self.path).parts).lstrip(".")
        stem = os.fsdecode(os.fsencode(stem)[-layout.MAX_NAME_BYTES :])
        names = (f"{stem}{f' ({n})' if n > 1 else ''}{path.suffix}" for n in count(1))
        target = next(folder / name for name in names if not os.path.lexists(folder / name))
        if not keep:
            shutil.move(path, target)
        else:
            try:
                os.link(path, target)
            except OSError:  # a memory card has no links
                shutil.copy2(path, target)
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "This run cannot make %s again as it was, so it and any like it are kept in %s.",
                path,
                folder,
            )


def _is_copy(old: Path, new: Path) -> bool:
    """Whether a file is the same as a new one, but for the end or the zeros of a power cut."""
    with old.open("rb") as earlier, new.open("rb") as later:
        while (was := np.frombuffer(earlier.read(_CHUNK), np.uint8)).size:
            now = np.frombuffer(later.read(was.size), np.uint8)
            if now.size < was.size or was[was != now].any():
                return False
    return True
