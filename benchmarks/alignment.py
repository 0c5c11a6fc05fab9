"""`rigpipe align` on simulated rigs, and `init`, `align` and `run` on the Fusion's two raws."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import data
from benchmarks.report import print_table
from benchmarks.seams import brightness_steps, feature_gaps, read_layer
from rigpipe.calibration.align.align import align_rig
from rigpipe.raw.frame import NoiseModel
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import fisheye, ring, write_simulated_rig
from rigpipe.simulate.scene import Scene, demo_scene, panorama_scene
from rigpipe.simulate.sensor import DIM_LIGHT

LAYOUTS = {
    "back to back, 200°": (ring(2), 200),
    "ring of 3, 185°, tilted": ([(0, 5, 3), (120, -8, 90), (240, 10, -5)], 185),
    "ring of 4, 200°": (ring(4), 200),
    "cube of 6, 130°": ([*ring(4), (0, 90, 0), (0, -90, 0)], 130),
}
SCENES = ("plaza", "venice_sunset", "kiara_1_dawn")
NOISES = {"none": None, "dim light": DIM_LIGHT, "σ 0.03": NoiseModel(read=0.03**2)}
# Longitudes and latitudes, in degrees, of what is far away on the Fusion's seam.
DISTANT = {
    "clouds, with a few beams and cables": lambda longitude, latitude: latitude > 25,
    "trees and their reflections": lambda longitude, latitude: (latitude > -3) & (latitude < 20),
}


def scene_named(name: str, width: int) -> Scene:
    if name == "plaza":
        return demo_scene(width)
    picture = cv2.imread(str(data.find(f"pano/{name}.jpg")))[..., ::-1]
    return panorama_scene(cv2.resize(picture, (width, width // 2), interpolation=cv2.INTER_AREA))


def simulated_errors(
    layout: str, scene: str, noise: str, side: int, seed: int
) -> tuple[float, float, int]:
    """From 2° and 20% off: the worst pose and gain that are aligned, and how many are not."""
    poses, fov = LAYOUTS[layout]
    random = np.random.default_rng(seed)
    gains = [1.0, *random.choice([0.8, 1.2], len(poses) - 1)]
    with tempfile.TemporaryDirectory() as folder:
        path = write_simulated_rig(
            Path(folder),
            scene_named(scene, min(2 * round(side * 180 / fov), 4096)),
            size=(side, side),
            poses=poses,
            noise=NOISES[noise],
            lens=fisheye((side, side), fov),
            gains=gains,
            seed=seed,
        )
        truth = Rig.load(path)
        axes = random.normal(size=(len(poses), 3))
        turns = Rotation.from_rotvec(2 * axes / np.linalg.norm(axes, axis=1)[:, None], degrees=True)
        off = [
            c.with_pose(t @ c.rig_from_camera)
            for c, t in zip(truth.cameras, turns.as_matrix(), strict=True)
        ]
        alignment = align_rig(replace(truth, cameras=(truth.cameras[0], *off[1:])))
    found, linked = alignment.after.cameras, list(alignment.groups[0])
    misses = [
        a.rig_from_camera.T @ b.rig_from_camera for a, b in zip(found, truth.cameras, strict=True)
    ]
    products = np.array([camera.gain for camera in found]) * np.array(gains)[:, None]
    worst = math.degrees(Rotation.from_matrix(misses).magnitude()[linked].max())
    return worst, np.abs(products[linked] - 1).max(), len(poses) - len(linked)


def simulated_rows(side: int) -> Iterator[list[str]]:
    for layout in LAYOUTS:
        errors = [
            np.max([simulated_errors(layout, s, noise, side, n) for n, s in enumerate(SCENES)], 0)
            for noise in NOISES
        ]
        cells = (
            f"{pose:.3f}°, {gain:.2%}" + (f"; {refused:.0f} not aligned" if refused else "")
            for pose, gain, refused in errors
        )
        yield [layout, *cells]


def fusion(folder: Path) -> None:
    def rigpipe(*arguments: object) -> None:
        command = [sys.executable, "-m", "rigpipe.nodes", *map(str, arguments), "--overwrite"]
        subprocess.run(command, check=True, cwd=folder, stdout=sys.stderr)

    folder.mkdir(parents=True, exist_ok=True)
    rigpipe("init", *(data.find(f"fusion/{name}.dng") for name in ("front", "back")))
    start = time.perf_counter()
    rigpipe("align", "rig.toml")
    print(f"`rigpipe align` took {time.perf_counter() - start:.0f} s.\n")
    rigpipe("run", "rig-aligned.toml", "--out", "out", "--color", "linear")
    report_seam(folder / "out")


def report_seam(out: Path) -> None:
    layers = [read_layer(out / name / "000000.png") for name in ("front", "back")]
    longitude, latitude, gaps = feature_gaps(*layers)
    chosen = {name: gaps[inside(longitude, latitude)] for name, inside in DISTANT.items()}
    print_table(
        [f"px at {layers[0].shape[1]} wide", "features", "median", "90th percentile"],
        (
            [name, str(len(own)), *(f"{np.percentile(own, rank):.1f}" for rank in (50, 90))]
            for name, own in (chosen | {"all, near things too": gaps}).items()
        ),
    )
    steps = brightness_steps(*layers)
    print_table(
        ["degrees round the seam, from the zenith", *map(str, steps)],
        [["back over front", *(f"{step:+.1%}" for step in steps.values())]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["simulated", "fusion"])
    parser.add_argument("--side", type=int, default=512, help="of the simulated sensors")
    parser.add_argument("--folder", type=Path, default=Path("build/alignment"))
    options = parser.parse_args()
    if options.only != "fusion":
        print_table(["worst pose and gain of three scenes", *NOISES], simulated_rows(options.side))
    if options.only != "simulated":
        fusion(options.folder.absolute())


if __name__ == "__main__":
    main()
