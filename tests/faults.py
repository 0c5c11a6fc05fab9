"""Injects random faults into the nodes of a replay: kills, freezes and restarts."""

import random
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

from tests.cluster import Cluster, manifest

CAMERAS = ("front", "back")
FAULTS = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "restart": signal.SIGTERM}
_TIMEOUT = 2.0
_MAX_RUN_SECONDS = 900.0


def run_with_faults(
    rig: Path, out: Path, logs: Path, rng: random.Random, max_faults: int, *flags: str
) -> Counter[tuple[str, str]]:
    """Replays a rig of CAMERAS to its end, and returns the faults, counted by node and kind."""
    faults = Counter[tuple[str, str]]()
    with Cluster(logs) as cluster:
        cluster.collector(rig, out, "--timeout", _TIMEOUT, *flags)
        kinds = {"collector": ["collector"], "worker": ["w1", "w2"], "ingest": CAMERAS}
        for name in kinds["worker"]:
            cluster.worker(name)
        for name in CAMERAS:
            cluster.ingest(rig, name)
        resume_at: dict[str, float] = {}
        deadline, done, next_fault = time.monotonic() + _MAX_RUN_SECONDS, 0, 0.0
        while cluster.processes["collector"].poll() not in (0, 1, 2):
            if (now := time.monotonic()) > deadline:
                cluster.wait("collector", 0)
            for name, process in cluster.processes.items():
                if resume_at.get(name, now) < now:
                    del resume_at[name]
                    process.send_signal(signal.SIGCONT)
                if process.poll() in (-signal.SIGKILL, -signal.SIGTERM, 130):
                    cluster.restart(name)
                elif name != "collector" and process.poll() == 0 and not _is_ending(cluster):
                    cluster.restart(name)  # dismissed by a collector that was killed just after
            # Inject mostly while sets flow: a node that is still starting has nothing to lose.
            written = len(manifest(out))
            if faults.total() < max_faults and written and (written > done or now > next_fault):
                for _ in range(min(rng.choice((1, 1, 2)), max_faults - faults.total())):
                    kind = rng.choice(list(kinds))
                    name, fault = rng.choice(kinds[kind]), rng.choice(list(FAULTS))
                    cluster.processes[name].send_signal(FAULTS[fault])
                    if fault == "freeze":
                        resume_at[name] = now + rng.choice((0.2, 0.5, 1.5 * _TIMEOUT))
                    faults[kind, fault] += 1
                done, next_fault = written, now + 6
            time.sleep(0.01)
        if status := cluster.wait("collector"):
            raise RuntimeError(f"the collector ended with {status}:\n{cluster.log('collector')}")
        for name in cluster.processes:
            if "Traceback" in cluster.log(name):
                raise RuntimeError(f"{name} crashed:\n{cluster.log(name)[-3000:]}")
    return faults


def _is_ending(cluster: Cluster) -> bool:
    try:
        cluster.processes["collector"].wait(1)
    except subprocess.TimeoutExpired:
        return False
    return True
