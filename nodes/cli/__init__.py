"""The command line."""

import os
import sys


def main() -> None:
    # Parallel work is done by processes; a pool of BLAS threads in each would only contend.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        from .app import run_app

        sys.exit(run_app())
    except KeyboardInterrupt:
        sys.exit(130)
