"""Scores the seams of rigs in a small room, beside Hugin's enblend, and their steadiness."""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.protocols.room import LAYOUTS, Room
from benchmarks.report import print_table, verdict
from rigpipe.core.arrays import Array
from tests.cluster import RIGPIPE

TARGETS = {"dual": 34, "ring": 32}
SHOT, READ, NOISY_FRAMES = 4e-4, 4e-6, 4  # the noise's variance is SHOT · value + READ


def run(rig: Path, *flags: str, stitch: bool = False) -> list[Array]:
    """Returns the panoramas of a run, or else those that Hugin stitches from its layers."""
    out = rig.parent / "out"
    options = "--color", "sensor", "--format", "tiff", "--overwrite", *flags
    commands = [["run", rig, "--out", out, *options], ["stitch", out]]
    for command in commands[: 1 + stitch]:
        subprocess.run([*RIGPIPE, *map(str, command)], check=True, capture_output=True)
    paths = sorted((out / ("stitched" if stitch else "panorama")).glob("*.tiff"))
    return [cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., 2::-1] / 65535 for path in paths]


def with_and_without(rig: Path) -> list[list[Array]]:
    return [run(rig, "--only-panorama", flag) for flag in ("--parallax", "--no-parallax")]


def seam_scores(room: Room, folder: Path) -> list[float]:
    rig = room.write(folder)
    stitched = run(rig, stitch=True), run(rig, "--layer-parallax", stitch=True)
    return [room.seam_psnr(only) for (only,) in (*with_and_without(rig), *stitched)]


def loss_with_one_centre(layout: str, folder: Path) -> float:
    room = Room(layout)
    room.layout = replace(room.layout, radius=0)
    corrected, plain = (room.seam_psnr(only) for (only,) in with_and_without(room.write(folder)))
    return plain - corrected


def flicker(layout: str, folder: Path) -> float:
    """Returns the seam band's change from frame to frame, over that with `--no-parallax`."""
    room, random = Room(layout, 1), np.random.default_rng(0)
    rig = room.write(folder)
    for path in sorted(folder.glob("*.raw")):
        clean = np.fromfile(path, "<u2") / 16383
        noise = np.sqrt(SHOT * clean + READ) * random.standard_normal((NOISY_FRAMES, len(clean)))
        np.rint((clean + noise).clip(0, 1) * 16383).astype("<u2").tofile(path)
    band = room.seam_band()
    corrected, plain = (np.diff(np.array(p)[:, band], axis=0).std() for p in with_and_without(rig))
    return float(corrected / plain)


def row(layout: str, seeds: int, folder: Path) -> list[str]:
    scores = [seam_scores(Room(layout, seed), folder) for seed in range(seeds)]
    ours, *others = np.mean(scores, axis=0).tolist()
    return [
        layout,
        f"{ours:.2f}{verdict(ours, TARGETS[layout])}",
        *(f"{score:.2f}" for score in others),
        f"{loss_with_one_centre(layout, folder):.2f}",
        f"{flicker(layout, folder):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--seeds", type=int, default=4)
    arguments = parser.parse_args()
    heads = "rig", "rigpipe", "--no-parallax", "enblend", "enblend, --layer-parallax"
    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, arguments.seeds, Path(folder, name)) for name in arguments.layouts)
        print_table((*heads, "dB lost with one centre", "flicker"), rows)


if __name__ == "__main__":
    main()
