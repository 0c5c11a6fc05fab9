"""Prints results as Markdown tables, and stores them as JSON for `figures` to plot."""

import json
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numba

from benchmarks.data import ROOT
from rigpipe.core.atomic import write_file

RESULTS = ROOT / "build" / "benchmarks"


def print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a Markdown table, each row as soon as it has been computed."""
    print(f"| {' | '.join(heads)} |\n|{' --- |' * len(heads)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def verdict(value: float, target: float | None, digits: int = 2) -> str:
    """Returns a suffix that says whether `value` reaches `target`, or "" for no target."""
    if target is None:
        return ""
    outcome = "met" if value >= target else f"**missed** by {target - value:.{digits}f}"
    return f" ({target:g} {outcome})"


def machine() -> str:
    """Describes the processor, and the versions of the libraries that set the speed."""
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
    """Stores results by name, and keeps an earlier run's for whatever this run left out."""
    merged = {"format": 1, "machine": machine(), "results": load_results(name) | results}
    write_file(RESULTS / f"{name}.json", json.dumps(merged, indent=1))
