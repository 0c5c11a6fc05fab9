"""Runs a capture program so that it cannot outlive the process that started it."""

import os
import re
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# The guard leads the program's process group and waits for its standard input to close, which
# the kernel does however we die. Unlike a parent-death signal, this reaches the program's own
# children too. The script is fixed: no user's text is ever given to a shell.
_GUARD = ["/bin/sh", "-c", "trap '' TERM HUP; read line; kill -TERM 0; sleep 1; kill -KILL 0"]
_GRACE_SECONDS = 1.5
_KEPT_BYTES = 4096


class CaptureProcess:
    """Starts a program, with its standard output as `output`. Raises OSError if it cannot."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self._guard = subprocess.Popen(
            _GUARD,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        try:
            self._program = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                process_group=self._guard.pid,
            )
        except BaseException:
            self._end_group()
            raise
        assert self._program.stdout is not None
        self.output = self._program.stdout
        self._stderr = b""
        self._reader = threading.Thread(target=self._read_stderr, name="stderr", daemon=True)
        self._reader.start()

    def wait(self, seconds: float = _GRACE_SECONDS) -> int | None:
        """Returns the exit status, or None if the program is still running after `seconds`."""
        with suppress(subprocess.TimeoutExpired):
            return self._program.wait(seconds)
        return None

    def close(self) -> None:
        """Ends the program: with SIGTERM first, so that it can release its camera."""
        self._signal(signal.SIGTERM)
        self.output.close()
        self.wait()
        self._end_group()
        self._program.kill()  # in case it left the group
        self.wait()
        self._reader.join(_GRACE_SECONDS)

    def stderr_tail(self) -> str:
        """Returns the end of its standard error, on one line and with no terminal codes."""
        text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", self._stderr.decode(errors="replace"))
        lines = ("".join(filter(str.isprintable, line)).strip() for line in text.splitlines())
        return " | ".join([line[-200:] for line in lines if line][-4:])

    def _read_stderr(self) -> None:
        assert self._program.stderr is not None
        with self._program.stderr as stderr:
            while text := stderr.read(65536):
                self._stderr = (self._stderr + text)[-_KEPT_BYTES:]

    def _end_group(self) -> None:
        self._signal(signal.SIGKILL)
        self._guard.communicate()

    def _signal(self, number: signal.Signals) -> None:
        # The group's id cannot have been reused: its leader is not reaped until after this.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard.pid, number)
