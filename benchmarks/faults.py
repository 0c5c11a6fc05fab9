"""Kills, freezes and restarts nodes at random during replays, and compares with a calm run.

python -m benchmarks.faults [--faults 200] [--seed 1]
"""

import argparse
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from rigpipe.raw.frame import NoiseModel
from rigpipe.simulate.rig import camera_names, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import RIGPIPE, Cluster, manifest, pictures

CAMERAS = camera_names(2)
_TIMEOUT = 2.0
_LONGEST_RUN = 900.0


def troubled_run(
    rig: Path, out: Path, logs: Path, dice: random.Random, most: int
) -> Counter[tuple[str, str]]:
    """One replay to its end, with up to `most` faults. Returns them by node kind and fault."""
    faults = Counter[tuple[str, str]]()
    with Cluster(logs) as cluster:
        cluster.collector(rig, out, "--timeout", _TIMEOUT)
        kinds = {"collector": ["collector"], "worker": ["w1", "w2"], "ingest": CAMERAS}
        for name in kinds["worker"]:
            cluster.worker(name)
        for name in CAMERAS:
            cluster.ingest(rig, name)
        thaw_at: dict[str, float] = {}
        deadline, done, next_fault = time.monotonic() + _LONGEST_RUN, 0, 0.0
        while cluster.processes["collector"].poll() not in (0, 1, 2):
            if (now := time.monotonic()) > deadline:
                cluster.wait("collector", 0)
            for name, process in cluster.processes.items():
                if thaw_at.get(name, now) < now:
                    del thaw_at[name]
                    process.send_signal(signal.SIGCONT)
                if process.poll() in (-signal.SIGKILL, -signal.SIGTERM, 130):
                    cluster.restart(name)
                elif name != "collector" and process.poll() == 0 and not _is_ending(cluster):
                    cluster.restart(name)  # dismissed by a collector that was killed just after
            # Strike mostly while sets flow: a node that is still starting has nothing to lose.
            written = len(manifest(out))
            if faults.total() < most and written and (written > done or now > next_fault):
                for _ in range(min(dice.choice((1, 1, 2)), most - faults.total())):
                    kind = dice.choice(list(kinds))
                    name, fault = (
                        dice.choice(kinds[kind]),
                        dice.choice(("kill", "freeze", "restart")),
                    )
                    _strike(cluster.processes[name], fault)
                    if fault == "freeze":
                        thaw_at[name] = now + dice.choice((0.2, 0.5, 1.5 * _TIMEOUT))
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


def _strike(process: "subprocess.Popen[bytes]", fault: str) -> None:
    signals = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "restart": signal.SIGTERM}
    process.send_signal(signals[fault])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments, frames = parser.parse_args(), 120
    dice, faults, runs = random.Random(arguments.seed), Counter[tuple[str, str]](), 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig = write_simulated_rig(
            folder,
            smooth_scene(),
            cameras=2,
            size=(400, 400),
            frames=frames,
            noise=NoiseModel(1e-3, 1e-5),
        )
        subprocess.run(
            [*RIGPIPE, "run", rig, "--out", folder / "calm"], check=True, capture_output=True
        )
        calm = pictures(folder / "calm")
        while faults.total() < arguments.faults:
            runs += 1
            out = folder / f"run{runs}"
            faults += troubled_run(
                rig, out, folder / "logs", dice, arguments.faults - faults.total()
            )
            lines = [(line["frame"], line["status"]) for line in manifest(out)]
            if lines != [(frame, "complete") for frame in range(frames)] or pictures(out) != calm:
                raise SystemExit(f"run {runs} lost a frame or changed a pixel")
    print("| node | killed | frozen | stopped and restarted |\n| --- | --- | --- | --- |")
    for kind in ("ingest", "worker", "collector"):
        print(
            f"| {kind} | "
            + " | ".join(str(faults[kind, f]) for f in ("kill", "freeze", "restart"))
            + " |"
        )
    print(f"\n{faults.total()} faults in {runs} replays of {frames} sets lost or changed nothing.")


if __name__ == "__main__":
    main()
