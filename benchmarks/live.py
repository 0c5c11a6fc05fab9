"""Measures latency, drops and memory of a simulated live rig at 70% and 200% of its replay rate."""

import argparse
import json
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.report import machine, print_table
from benchmarks.resources import ResourceUsage, measure
from rigpipe.simulate.rig import camera_names, fisheye, layers, ring, write_rig_file
from tests.cluster import RIGPIPE

_SIDE, _CAMERAS = 1280, 2
_REPLAY_FRAMES = 120


def write_rig(folder: Path, rate: float, frames: int) -> Path:
    folder.mkdir()
    source = {"simulate": True, "rate": rate, "jitter": 0.001, "frames": frames}
    views = layers(camera_names(_CAMERAS), 2 * _SIDE)
    return write_rig_file(
        folder, ring(_CAMERAS), fisheye((_SIDE, _SIDE)), [source] * _CAMERAS, views
    )


def run(rig: Path, out: Path) -> tuple[ResourceUsage, list[tuple[float, dict]]]:
    """Runs a rig, and returns its usage and each manifest line with the time that it appeared."""
    lines, over = [], threading.Event()

    def follow() -> None:
        manifest = out / "manifest.jsonl"  # it is replaced while it is still empty
        while not (manifest.exists() and manifest.stat().st_size) and not over.wait(0.005):
            pass
        with manifest.open() as file:
            while (line := file.readline()) or not over.is_set():
                lines.append((time.time(), json.loads(line))) if line else time.sleep(0.005)

    follower = threading.Thread(target=follow)
    follower.start()
    try:
        usage = measure([*RIGPIPE, "run", rig, "--out", out, "--format", "tiff"], out)
    finally:
        over.set()
        follower.join()
    return usage, lines


def replay_rate(folder: Path) -> float:
    """Returns the sets a second of a replay, less start-up, which would flatter the live run."""
    measure(
        [
            *RIGPIPE,
            "record",
            write_rig(folder / "rig", 10, _REPLAY_FRAMES),
            "--out",
            folder / "recording",
        ]
    )
    times = [appeared for appeared, _ in run(folder / "recording", folder / "replayed")[1]][10:]
    return (len(times) - 1) / (times[-1] - times[0])


def trial(folder: Path, rate: float, load: float, seconds: float) -> list[str]:
    """Runs the live rig at `load` times `rate`, and returns its row of the table."""
    frames = round(rate * load * seconds)
    usage, lines = run(write_rig(folder / f"{load}", rate * load, frames), folder / f"out{load}")
    counts = Counter(line["status"] for _, line in lines)
    captured = Counter(camera for _, line in lines for camera in line["cameras"])
    if list(captured.values()) != [frames] * _CAMERAS:
        raise SystemExit(f"each camera captured {frames} frames, but the manifest has {captured}")
    delays = np.array([time - line["timestamp_ns"] / 1e9 for time, line in lines if line["views"]])
    sizes = np.array([size for _, size in usage.memory])
    quarters = np.array_split(delays, 4), np.array_split(sizes, 4)
    return [
        f"{load:.0%}, {rate * load:.1f}/s",
        f"{frames} frames in {len(lines)} sets",
        " + ".join(str(counts[each]) for each in ("complete", "partial", "dropped", "failed")),
        f"{np.mean(delays <= 3 / (rate * load)):.1%}",
        f"{np.quantile(delays, 0.99):.2f}",
        " → ".join(f"{np.median(quarters[0][n]):.2f}" for n in (1, 3)),
        " → ".join(f"{np.median(quarters[1][n]):.0f}" for n in (1, 3)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as name:
        rate = replay_rate(Path(name))
        print(f"{machine()}\n\nThe rig replays at {rate:.1f} sets a second.\n")
        heads = [
            "load",
            "captured",
            "complete + partial + dropped + failed",
            "out within 3 periods",
        ]
        heads += ["99th percentile, s", "median s, 2nd → 4th quarter", "MB, 2nd → 4th quarter"]
        print_table(heads, (trial(Path(name), rate, load, seconds) for load in (0.7, 2.0)))


if __name__ == "__main__":
    main()
