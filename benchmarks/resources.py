"""Measures the wall time, CPU time and memory of a command and all that it starts."""

import contextlib
import os
import subprocess
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import psutil

_KINDS = ("collector", "worker", "ingest")
# Bytecode is kept, as for any installed package: a container often turns that off.
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "",
}


@dataclass
class ResourceUsage:
    """Holds the time and memory that a command and its child processes took."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    peaks: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # MB, by node kind
    # CPU seconds when last sampled, by node kind and then by thread.
    threads: dict[str, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    memory: list[tuple[float, float]] = field(default_factory=list)  # seconds, and MB of all nodes


def measure(
    command: Sequence[object], out: Path | None = None, every: float = 0.25
) -> ResourceUsage:
    """Runs a command to its end, and samples its memory at intervals of `every` seconds.

    Pictures in `out` are deleted unread, so that the disk's own speed is not what is timed.
    """
    result, began, before = ResourceUsage(), time.monotonic(), os.times()
    with psutil.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=ENVIRONMENT,
    ) as process:
        while process.poll() is None:
            _sample(process, result, time.monotonic() - began)
            for picture in out.glob("*/[0-9]*") if out else ():
                picture.unlink()
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(every)
        status = process.wait()
    result.seconds, after = time.monotonic() - began, os.times()
    result.cpu_seconds = sum(after[2:4]) - sum(before[2:4])
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} ended with status {status}")
    return result


def _node_kind(process: psutil.Process) -> str:
    return next((word for word in process.cmdline()[:6] if word in _KINDS), "other")


def _sample(root: psutil.Process, result: ResourceUsage, elapsed: float) -> None:
    with contextlib.suppress(psutil.Error, OSError, LookupError):
        total = 0.0
        for process in (root, *root.children()):
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            sizes = {
                line[:5]: int(line.split()[1]) * 1024 / 1e6 for line in lines if line[:2] == "Vm"
            }
            kind = _node_kind(process)
            result.peaks[kind] = max(result.peaks[kind], sizes["VmHWM"])
            result.threads[kind] |= {t.id: t.user_time + t.system_time for t in process.threads()}
            total += sizes["VmRSS"]
        result.memory.append((elapsed, total))
