"""Sets up what every node's process has: logging, signals and a tie to its supervisor."""

import atexit
import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from ..telemetry.log import start_logging
from ..telemetry.status import EXIT_INTERRUPTED

SUPERVISOR_PIPE = "RIGPIPE_SUPERVISOR_PIPE"  # the variable that holds its descriptor
_ORPHAN_SECONDS = 3.0
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def start_node(name: str, quiet: bool) -> None:
    """Sets up a node's logging and memory allocator."""
    start_logging(name, quiet)
    # glibc is to reuse buffers of a tile's size: mapping one afresh costs more than filling it.
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 64 * 2**20)
        mallopt(arena_max, 1)  # or each thread would keep spare buffers of its own


def on_stop_signals(handler: Callable[[int], None]) -> None:
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda got, _: handler(got))


def reset_signals() -> None:
    """Handles signals as a new interpreter does."""
    signal.set_wakeup_fd(-1)
    for number in (*_STOP_SIGNALS, signal.SIGCHLD):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


def flush_output() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()


def exit_now(status: int | str | None) -> NoReturn:
    """Exits as `sys.exit` does, but does not take every module apart, which is slow."""
    if isinstance(status, str):
        print(status, file=sys.stderr)
    threading._shutdown()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()
    flush_output()
    os._exit(1 if isinstance(status, str) else status or 0)


def exit_with_supervisor() -> None:
    """Ends this process when its supervisor's pipe closes, as it does even after a kill."""
    descriptor = os.environ.pop(SUPERVISOR_PIPE, None)

    def watch(end: int) -> None:
        os.read(end, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_ORPHAN_SECONDS)
        os._exit(EXIT_INTERRUPTED)

    if descriptor is not None:
        os.set_inheritable(int(descriptor), False)
        threading.Thread(target=watch, args=(int(descriptor),), daemon=True).start()
