"""Measures the Fusion rig's bytes on the wire, and how many workers its other nodes can feed.

The workers skip the solve, so the other nodes set the pace. A node is saturated when its busiest
thread is, and that takes as many workers as the solve's time is a multiple of that thread's.
"""

import argparse
import re
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil

from benchmarks.protocols import fusion
from benchmarks.report import machine, print_table
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.set_work import SetWork
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.kinds import warm_up
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from tests.cluster import Cluster, free_port, manifest, patched, until

# It has no shared memory either, like a worker on another machine.
_SKIP_THE_SOLVE = """
import os
del os.memfd_create
import numpy as np
from rigpipe.render.view.task import ViewTask
from rigpipe.tiling.tile import pixel_count
pixels = np.random.default_rng(0).integers(0, 2**16, (2**22, 3), np.uint16)
ViewTask.render = lambda method, inputs, _: pixels[: pixel_count(inputs[0].tile.placements)]
"""
_WARM_SETS = 5


def solve_seconds(rig: Rig, method: str) -> float:
    """Returns the CPU seconds that one core takes to solve one set."""
    job = Job(rig, RunSettings.of(method=method), lambda _: None)
    reader, solver = job.open_reader(), SetSolver(job)
    result, frames = reader.read(job.plan(reader)[0])
    tasks = SetWork(job, result, solver.canvases).ready()
    for each in (each for task in tasks for each in task.inputs):
        solver.tile(each.tile)
    warm_up(job.method, job.pixel_formats)
    began = time.process_time()
    for task in tasks:
        solver.do(frames, task)
    return time.process_time() - began


def read_counters(cluster: Cluster, name: str, port: int) -> dict[object, float]:
    """Returns a node's metrics by name, and its threads' CPU seconds by id."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = opener.open(f"http://127.0.0.1:{port}/metrics", timeout=30).read().decode()
    counters = {
        key: float(value) for key, value in re.findall(r"^rigpipe_(\w+) (\S+)$", text, re.M)
    }
    threads = psutil.Process(cluster.processes[name].pid).threads()
    return {**counters, **{each.id: each.user_time + each.system_time for each in threads}}


def per_set(rig: Path, frames: int) -> dict[str, dict[object, float]]:
    """Replays the rig, and returns by node how much each counter grew for one set."""
    out, readings = rig.with_name("out"), []
    ports = {name: free_port() for name in (*fusion.CAMERAS, "collector")}
    with Cluster(rig.with_name("logs")) as cluster:
        cluster.collector(
            rig, out, "--format", "tiff", "--metrics", f"127.0.0.1:{ports['collector']}"
        )
        for name in fusion.CAMERAS:
            cluster.ingest(rig, name, "--metrics", f"127.0.0.1:{ports[name]}")
        for name in ("first", "second"):
            cluster.worker(name, program=patched(_SKIP_THE_SOLVE))

        def has_made(count: int) -> bool:
            for picture in out.glob("*/[0-9]*"):
                picture.unlink()
            return len(manifest(out)) >= count

        for count in (_WARM_SETS, _WARM_SETS + frames):
            until(lambda count=count: has_made(count), 600)
            readings.append(
                {name: read_counters(cluster, name, port) for name, port in ports.items()}
            )
    before, after = readings
    return {
        name: {
            key: (value - before[name].get(key, 0)) / frames for key, value in after[name].items()
        }
        for name in ports
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=40)
    frames = parser.parse_args().frames
    with tempfile.TemporaryDirectory() as name:
        path = fusion.write_rig(Path(name), frames + 2 * _WARM_SETS)
        rig = Rig.load(path)
        solves = [solve_seconds(rig, method) for method in ("fast", "best")]
        nodes = per_set(path, frames)
        sensors = sensors_of(rig)
    print(machine(), end="\n\n")
    print(f"A set takes {solves[0]:.2f} s to solve with fast, and {solves[1]:.1f} s with best.\n")
    rows = []
    for sensor in sensors:
        sent, used = (
            nodes[sensor.name]["sent_bytes_total"],
            np.count_nonzero(sensor.usable_mask(sensor.shape)),
        )
        rows.append(
            [f"ingest {sensor.name} to workers", f"{sent / 1e6:.1f}", f"{sent / used / 2:.2f}×"]
        )
    rows.append(
        ["workers to collector", f"{nodes['collector']['received_bytes_total'] / 1e6:.0f}", ""]
    )
    print_table(["link", "MB a set", "over the sensor area used"], rows)
    rows = []
    for node, grown in nodes.items():
        threads = [seconds for key, seconds in grown.items() if isinstance(key, int)]
        pools = (f"{solve / max(threads):.0f}" for solve in solves)
        rows.append(
            [node, f"{sum(threads):.2f}", f"{max(threads):.2f}", f"{1 / max(threads):.1f}", *pools]
        )
    heads = ["node", "CPU s a set", "busiest thread", "most sets/s", "fast workers", "best workers"]
    print_table(heads, rows)


if __name__ == "__main__":
    main()
