"""What every node's process has in common: logging, signals, and not outliving its supervisor."""

import contextlib
import ctypes
import logging
import os
import signal
import sys
import threading
import time
import zlib
from collections.abc import Callable

ERASE_LINE = "\r\033[K"
LIFELINE = "RIGPIPE_LIFELINE"
EXIT_FAILED_FRAMES, EXIT_BAD_INPUT, EXIT_CRASH, EXIT_INTERRUPTED = 1, 2, 70, 130
_SAID = "RIGPIPE_SAID"
_ORPHAN_SECONDS = 3.0


def start_logging(node: str, quiet: bool) -> None:
    """Quiet nodes, as `rigpipe run` starts them, report only trouble."""
    prefix = ERASE_LINE if sys.stderr.isatty() else ""
    name = node.replace("%", "%%")
    layout = "%(message)s" if quiet else f"%(asctime)s {name}: %(message)s"
    logging.basicConfig(format=prefix + layout, datefmt="%H:%M:%S", force=True)
    logging.getLogger("rigpipe").setLevel(logging.WARNING if quiet else logging.INFO)
    logging.getLogger().handlers[0].addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    """A remark about a file is made once, however many cameras and nodes read it."""
    if not record.name.startswith(("rigpipe.calibration", "rigpipe.recording")):
        return True
    text, said = record.getMessage(), os.environ.get(_SAID, "")
    mark = f"{zlib.crc32(text.encode(errors='replace')):08x} "
    if mark not in said and len(said) < 4096:
        os.environ[_SAID] = said + mark  # which the nodes that this process starts inherit
    return mark not in said


def exit_status(ended: bool, failed: int) -> int:
    return EXIT_INTERRUPTED if not ended else EXIT_FAILED_FRAMES if failed else 0


def keep_freed_memory() -> None:
    """Has glibc reuse buffers of a tile's size. Mapping one afresh costs more than sending it."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 64 * 2**20)


def on_stop_signals(handler: Callable[[int], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda got, _: handler(got))


def follow_supervisor() -> None:
    """A supervisor holds the other end of a pipe, which closes even if it is killed."""
    descriptor = os.environ.pop(LIFELINE, None)

    def watch(end: int) -> None:
        os.read(end, 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_ORPHAN_SECONDS)
        os._exit(EXIT_INTERRUPTED)

    if descriptor is not None:
        os.set_inheritable(int(descriptor), False)
        threading.Thread(target=watch, args=(int(descriptor),), daemon=True).start()
