"""Prints a run's progress while it goes, and its summary when it ends."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

from .log import ERASE_LINE
from .stats import RunStats
from .status import EXIT_INTERRUPTED, RunStatus, exit_status

_LOG_SECONDS = 5.0
_GRACE_SECONDS = 3.0
_BAR = 20


class Progress:
    """Rewrites one line on a terminal. Elsewhere, prints a new line every few seconds."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = time.monotonic()
        self._next_line: float | None = None
        self._last = ""

    def print(self, text: str) -> None:
        print(f"{ERASE_LINE}{text}" if self._terminal else text, file=sys.stderr, flush=True)

    def update(self, status: RunStatus) -> None:
        line, now = _line(status, self._terminal), time.monotonic()
        self._next_line = self._next_line or now + _GRACE_SECONDS
        if self._terminal:
            # With wrapping off, a long line cannot spill onto one that is never erased.
            print(f"{ERASE_LINE}\033[?7l{line}\033[?7h", end="", file=sys.stderr, flush=True)
        elif now >= self._next_line and line != self._last:
            self._next_line, self._last = now + _LOG_SECONDS, line
            self.print(line)

    def summarize(self, stats: RunStats, folder: Path, files: Sequence[str], ended: bool) -> int:
        """Prints what was made, with a line for each kind of `files`. Returns the exit status."""
        sets, kept = stats.sets, stats.kept.total()
        seconds, total = time.monotonic() - self._began, sum(sets.values())
        counts = ", ".join(f"{count} {status}" for status, count in sets.items())
        earlier = f" ({kept} kept from before)" if kept else ""
        if self._terminal:
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
        if not (ended or total):
            return EXIT_INTERRUPTED
        noun = "frame set" if total == 1 else "frame sets"
        print(f"{total} {noun} in {seconds:.1f} s{earlier}: {counts}.")
        print("\n".join(files), flush=True)
        if total > sets["complete"]:
            print(
                f"{folder / 'manifest.jsonl'} gives the reason for each set that is not complete."
            )
        if not ended:
            print("Stopped before the end. Run the same command again to go on.")
        return exit_status(ended, sets["failed"])


def _line(status: RunStatus, with_bar: bool) -> str:
    done = sum(status.sets.values())
    parts = [f"{done} sets" if status.total is None else f"{done} of {status.total} sets"]
    if with_bar and status.total:
        filled = _BAR * done // status.total
        parts[0] = f"[{'#' * filled}{'-' * (_BAR - filled)}] {parts[0]}"
    if status.rate:
        parts.append(f"{status.rate:.3g} a second")
    parts += [f"{n} {name}" for name, n in status.sets.items() if n and name != "complete"]
    if status.waiting_for:
        parts.append(f"waiting for {status.waiting_for}")
    return ", ".join(parts)
