"""Sets up what every node's process has: logging, signals and a tie to its supervisor."""

import contextlib
import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable

from ..telemetry.log import start_logging
from ..telemetry.status import EXIT_INTERRUPTED

SUPERVISOR_PIPE = "RIGPIPE_SUPERVISOR_PIPE"  # the variable that holds its descriptor
_ORPHAN_SECONDS = 3.0


def start_node(name: str, quiet: bool) -> None:
    """Sets up a node's logging and memory allocator."""
    start_logging(name, quiet)
    # glibc is to reuse buffers of a tile's size: mapping one afresh costs more than sending it.
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 64 * 2**20)


def on_stop_signals(handler: Callable[[int], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda got, _: handler(got))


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
