"""Injects faults at random during replays, and compares every file with a fault-free run's.

Half of the faults hit runs that make views, and half runs with `--only-panorama`.
"""

import argparse
import random
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.report import print_table
from rigpipe.methods.registry import METHOD_NAMES
from rigpipe.raw.frame import NoiseModel
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import RIGPIPE, manifest, pictures
from tests.faults import CAMERAS, FAULTS, run_with_faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", choices=METHOD_NAMES, default="fast")
    parser.add_argument("--temporal", type=int, default=0, metavar="N")
    arguments, frames = parser.parse_args(), 120
    rng, faults, runs = random.Random(arguments.seed), Counter[tuple[str, str]](), 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig = write_simulated_rig(
            folder,
            smooth_scene(),
            cameras=len(CAMERAS),
            size=(400, 400),
            frames=frames,
            noise=NoiseModel(1e-3, 1e-5),
        )
        for share, kind in (0.5, ()), (1.0, ("--only-panorama",)):
            flags = *kind, f"--method={arguments.method}", f"--temporal={arguments.temporal}"
            reference, wanted = folder / f"reference{share}", round(share * arguments.faults)
            command = [*RIGPIPE, "run", rig, "--out", reference, *flags]
            subprocess.run(command, check=True, capture_output=True)
            while (left := wanted - faults.total()) > 0:
                runs += 1
                out = folder / f"run{runs}"
                faults += run_with_faults(rig, out, folder / "logs", rng, left, *flags)
                lines = [(line["frame"], line["status"]) for line in manifest(out)]
                whole = lines == [(frame, "complete") for frame in range(frames)]
                if not whole or pictures(out) != pictures(reference):
                    raise SystemExit(f"run {runs} lost a frame or changed a pixel")
    print_table(
        ["node", "killed", "frozen", "stopped and restarted"],
        (
            [kind, *(str(faults[kind, fault]) for fault in FAULTS)]
            for kind in ("ingest", "worker", "collector")
        ),
    )
    print(f"{faults.total()} faults in {runs} replays of {frames} sets lost or changed nothing.")


if __name__ == "__main__":
    main()
