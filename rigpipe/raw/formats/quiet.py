"""Keeps LibRaw's and libpng's messages off the terminal, since our errors say the same."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_quiet_threads: set[int] = set()


@contextmanager
def quietly() -> Iterator[None]:
    """Silences C's `stderr` stream while any thread is inside.

    LibRaw and libpng print through that stream. Python's own `sys.stderr`, descriptor 2 and
    child processes do not, so other threads can still print.
    """
    with _lock:
        _quiet_threads.add(threading.get_ident())
        _redirect_stderr()
    try:
        yield
    finally:
        with _lock:
            _quiet_threads.discard(threading.get_ident())
            _redirect_stderr()


def _redirect_stderr() -> None:
    if streams := _c_streams():
        variable, usual, silent = streams
        variable.value = silent if _quiet_threads else usual


@functools.cache
def _c_streams() -> tuple[ctypes.c_void_p, int | None, int] | None:
    """Returns C's `stderr` variable, its value and a null stream, or None if it cannot be set."""
    if os.name != "posix":
        return None
    libc = ctypes.CDLL(None)
    name = "__stderrp" if sys.platform == "darwin" else "stderr"
    if name == "stderr" and not hasattr(libc, "gnu_get_libc_version"):
        return None
    libc.fopen.restype = ctypes.c_void_p
    silent = libc.fopen(os.fsencode(os.devnull), b"we")
    variable = ctypes.c_void_p.in_dll(libc, name)
    return (variable, variable.value, silent) if silent else None
