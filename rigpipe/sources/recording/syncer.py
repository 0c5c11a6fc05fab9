"""Syncs a growing file on a thread of its own, so that a power cut loses only its last moments."""

import errno
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

from rigpipe.core.atomic import sync_folder

_PERIOD_SECONDS = 0.5


class Syncer:
    """Syncs `descriptor` whenever `progress` has changed, and once the folders above `path`.

    The writer never waits for it. An error goes to `on_error`, and ends the syncing.
    """

    def __init__(
        self,
        path: Path,
        descriptor: int,
        progress: Callable[[], int],
        on_error: Callable[[OSError], None],
    ) -> None:
        self._path, self._descriptor = path.absolute(), descriptor
        self._progress, self._on_error = progress, on_error
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="syncer", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Waits for a sync that is under way. The descriptor must stay open until then."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        synced, wait = None, 0.0
        try:
            while synced is None or not self._closing.wait(wait):
                due, written = time.monotonic() + _PERIOD_SECONDS, self._progress()
                if written != synced:
                    os.fsync(self._descriptor)
                # After its header, so that the file is never found without one.
                for folder in self._path.parents if synced is None else ():
                    sync_folder(folder)
                synced, wait = written, due - time.monotonic()
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system with no sync
                self._on_error(error)
