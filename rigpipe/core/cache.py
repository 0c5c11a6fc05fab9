"""Finds the folder where tables are kept between runs, and limits its size."""

import contextlib
import os
from pathlib import Path

import platformdirs

_MAX_BYTES = 8 * 2**30


def cache_folder() -> Path:
    return Path(os.environ.get("RIGPIPE_CACHE") or platformdirs.user_cache_dir("rigpipe"))


def prune(folder: Path, keep: Path) -> None:
    """Removes the longest unused files once `folder` has outgrown its limit."""
    with contextlib.suppress(OSError):  # another process may be pruning too
        files = sorted(
            ((path.stat(), path) for path in folder.iterdir()), key=lambda f: -f[0].st_mtime
        )
        total = 0
        for status, path in files:
            total += status.st_size
            if total > _MAX_BYTES and path != keep:
                path.unlink()
