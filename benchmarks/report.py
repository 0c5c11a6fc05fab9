"""Markdown tables for people, and JSON results for `figures`."""

import json
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numba

from benchmarks.yardstick import ROOT
from rigpipe.core.atomic import write_file

RESULTS = ROOT / "build" / "benchmarks"


def print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Each row is printed as soon as it has been worked out."""
    print(f"| {' | '.join(heads)} |\n|{' --- |' * len(heads)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def verdict(value: float, target: float | None, digits: int = 2) -> str:
    if target is None:
        return ""
    outcome = "met" if value >= target else f"**missed** by {target - value:.{digits}f}"
    return f" ({target:g} {outcome})"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    return (
        f"{processor}, {os.cpu_count()} cores, OpenCV {cv2.__version__}, Numba {numba.__version__}"
    )


def load_results(name: str) -> dict[str, Any]:
    path = RESULTS / f"{name}.json"
    return dict(json.loads(path.read_text())["results"]) if path.exists() else {}


def save_results(name: str, results: dict[str, Any]) -> None:
    """Keeps an earlier run's results for whatever this run left out."""
    merged = {"format": 1, "machine": machine(), "results": load_results(name) | results}
    write_file(RESULTS / f"{name}.json", json.dumps(merged, indent=1))
