"""Starts a node's process: as a fork of this one, which saves its imports, or from scratch."""

import atexit
import contextlib
import ctypes
import gc
import os
import runpy
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from ..telemetry.status import EXIT_CRASH, EXIT_INTERRUPTED
from .process import SUPERVISOR_PIPE, flush_output, reset_signals

_MODULE = "rigpipe.nodes"


def can_fork() -> bool:
    """Whether a fork is safe now: on Linux, with one thread, and so with no ZeroMQ socket."""
    if cv2 := sys.modules.get("cv2"):  # this ends its threads, until they are next needed
        count = cv2.getNumThreads()
        cv2.setNumThreads(1)
        cv2.setNumThreads(count)
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


def spawn_node(arguments: Sequence[str], pipe: int, stdin: bool) -> int:
    """Runs `rigpipe` with these arguments in a new interpreter, and returns its process id.

    It ends when `pipe` closes. It leads a process group, so that Ctrl-C comes to us alone.
    """
    os.set_inheritable(pipe, True)
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-m", _MODULE, *arguments],
        {**os.environ, SUPERVISOR_PIPE: str(pipe)},
        file_actions=[] if stdin else [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)],
        setpgroup=0,
    )


def fork_node(arguments: Sequence[str], pipe: int, stdin: bool, private: Sequence[int]) -> int:
    """Does what `spawn_node` does, in a fork that first closes the `private` descriptors."""
    flush_output()
    gc.freeze()  # or a collection would copy every page that the two processes share
    # Until the child has dropped our handlers, they would swallow a signal that is meant for it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        if pid := os.fork():
            return pid
        try:
            os.setpgid(0, 0)
            atexit._clear()
            reset_signals()
            for descriptor in private:
                os.close(descriptor)
            if not stdin:
                with open(os.devnull, "rb") as nothing:
                    os.dup2(nothing.fileno(), 0)
            os.environ[SUPERVISOR_PIPE] = str(pipe)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            _run(arguments)
        except (KeyboardInterrupt, SystemExit):  # `main` leaves so only if it is interrupted
            os._exit(EXIT_INTERRUPTED)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(EXIT_CRASH)  # it must never return into the supervisor's code
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _run(arguments: Sequence[str]) -> None:
    sys.argv = sys.orig_argv = ["rigpipe", *arguments]
    _set_title(sys.argv)
    runpy.run_module(_MODULE, run_name="__main__")


def _set_title(words: Sequence[str]) -> None:
    """Writes over the command line that `ps` shows, with as many of the words as fit."""
    fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
    start, end = map(int, fields[45:47] or (0, 0))  # arg_start and arg_end; a sandbox may give 0
    title = b""
    for word in map(os.fsencode, words):
        if len(title) + len(word) >= end - start:
            break
        title += word + b"\0"
    if title:
        ctypes.memmove(start, title.ljust(end - start, b"\0"), end - start)
