"""Feeds the 4K clip through a pipe at a camera's pace, and finds the sizes that keep up with it."""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.clip import REALTIME, TO_VIDEO
from benchmarks.protocols import clip
from benchmarks.report import machine, print_table
from benchmarks.resources import measure
from tests.cluster import RIGPIPE

_FRAMES = 30  # of the clip, which the camera plays to and fro
_CAMERA = f"""
import sys, time
import numpy as np
rate, count = float(sys.argv[1]), int(sys.argv[2])
frames = np.fromfile("clip.raw", "u1").reshape({_FRAMES}, -1)
began = time.monotonic()
for n in range(count):
    time.sleep(max(began + n / rate - time.monotonic(), 0))
    sys.stdout.buffer.write(frames[{_FRAMES} - 1 - abs(n % (2 * {_FRAMES} - 2) - {_FRAMES} + 1)])
open("seconds", "w").write(f"{{time.monotonic() - began}} {{time.process_time()}}")
"""


def trial(folder: Path, width: int, rate: float, seconds: float) -> list[str]:
    """Runs the live rig to a video of this width, and returns its row of the table."""
    count, out, rig = round(rate * seconds), folder / "out", folder / "live.toml"
    command = json.dumps([sys.executable, "-c", _CAMERA, str(rate), str(count)])
    stored = (folder / "rig.toml").read_text()
    rig.write_text(stored.replace('files = "clip.raw"', f"command = {command}, restart = false"))
    flags = "--out", out, *TO_VIDEO, *REALTIME, "--size", f"{width}x{width // 2}", "--rate", rate
    measure([*RIGPIPE, "run", folder / "rig.toml", *flags, "--frames", 1, "--overwrite"])
    shutil.rmtree(out)
    usage = measure([*RIGPIPE, "run", rig, *flags])
    lines = [json.loads(line) for line in (out / "manifest.jsonl").read_text().splitlines()]
    made = [line["latency_ms"] for line in lines if line["status"] == "complete"]
    captured, camera = map(float, (folder / "seconds").read_text().split())
    threads = (usage.threads[kind].values() for kind in ("ingest", "collector"))
    return [
        f"{width}x{width // 2}",
        f"{(count - 1) / captured:.1f}",
        f"{len(made)} of {count}",
        f"{np.median(made):.0f} / {np.quantile(made, 0.99):.0f}",
        f"{(usage.cpu_seconds - camera) / count * 1e3:.0f}",
        " / ".join(f"{max(each) / count * 1e3:.0f}" for each in threads),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--widths", type=int, nargs="+", default=(960, 800, 640))
    parser.add_argument("--rate", type=float, default=30)
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    heads = ["size", "captured a second", "complete", "latency ms, median / 99th percentile"]
    heads += ["CPU ms a frame", "busiest thread, ingest / collector"]
    with tempfile.TemporaryDirectory() as name:
        clip.write_clip(folder := Path(name), _FRAMES)
        print(machine(), end="\n\n")
        rows = (trial(folder, w, arguments.rate, arguments.seconds) for w in arguments.widths)
        print_table(heads, rows)


if __name__ == "__main__":
    main()
