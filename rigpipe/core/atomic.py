"""Writes files atomically, so that each appears whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_UNFINISHED = ".unfinished"


def unfinished(path: Path) -> Path:
    """Returns a hidden name beside `path`, of the kind that `remove_unfinished` deletes."""
    return path.with_name(f".{path.name}{_UNFINISHED}")


@contextmanager
def replacing(path: Path, sync: bool = False) -> Iterator[Path]:
    """Yields a hidden name to write to, and renames it to `path` if the block raises nothing.

    That holds through a crash. With `sync`, which waits for the disk, it holds through a power cut.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = unfinished(path.with_name(secrets.token_hex(6)))
    try:
        yield draft
        if sync:
            sync_file(draft)
        os.replace(draft, path)
        if sync:
            sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Writes bytes, or text as UTF-8."""
    with replacing(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def sync_file(path: Path) -> None:
    """Waits until a file's contents are on the disk, if its file system can tell."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    """Waits until the names in a folder are on the disk. Not every folder allows that."""
    with suppress(OSError):
        sync_file(folder)


def remove_unfinished(folder: Path) -> None:
    """Deletes the temporary files that a killed process left in `folder`."""
    for draft in folder.glob(f".*{_UNFINISHED}"):
        draft.unlink(missing_ok=True)
