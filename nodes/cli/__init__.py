"""Holds the command line: one module for each command."""

import gc
import io
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    if sys.getfilesystemencoding() == "ascii":
        # No other name could be a path or a node's argument, and Python sets this only at start.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    # Parallel work is done by processes; a pool of BLAS threads in each would only contend.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package
    if isinstance(sys.stdout, io.TextIOWrapper):  # names and units are not all ASCII
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(200_000)  # collecting during imports costs a tenth of a node's start
    try:
        from ..launch.process import exit_now
        from .app import run_app

        sys.exit(run_app())
    except SystemExit as ended:
        exit_now(ended.code)
    except KeyboardInterrupt:
        sys.exit(130)
