"""`rigpipe align --level` on simulated rigs that are tilted by up to 20°."""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from benchmarks.alignment import scene_named
from benchmarks.report import print_table
from rigpipe.calibration.align.align import align_rig
from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.frame import NoiseModel
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import fisheye, ring, write_simulated_rig
from rigpipe.simulate.scene import Scene, panorama_scene
from rigpipe.simulate.sensor import DIM_LIGHT
from rigpipe.simulate.street import street_panorama

LAYOUTS = [(ring(2), 200), (ring(4), 140), (ring(1), 180)]
NOISES = [DIM_LIGHT, NoiseModel(read=0.03**2)]


def blotches(seed: int, width: int) -> Scene:
    """Makes noise that is alike in all directions, which noise on an equirect grid is not."""
    cube = np.random.default_rng(seed).normal(size=(64, 64, 64))

    def scene(rays: Array) -> Float32:
        places = np.moveaxis(rays, -1, 0)
        grey = sum(
            map_coordinates(cube, places * f, order=1, mode="grid-wrap") for f in (4, 12, 40)
        )
        return np.asarray(0.2 * np.exp(0.5 * grey)[..., None] * np.ones(3), np.float32)

    return scene


SCENES: dict[str, Callable[[int, int], Scene]] = {
    "streets": lambda seed, width: panorama_scene(street_panorama(seed, width)),
    "plaza": lambda _, width: scene_named("plaza", width),
    "venice_sunset": lambda _, width: scene_named("venice_sunset", width),
    "kiara_1_dawn": lambda _, width: scene_named("kiara_1_dawn", width),
    "planks at random": lambda seed, width: panorama_scene(street_panorama(seed, width, 0, 200)),
    "blotches": blotches,
}


def tilted_rig(folder: Path, scene: Scene, side: int, seed: int) -> tuple[Rig, Rotation]:
    """Writes a rig whose file says that it is level, and returns it with its true tilt."""
    random = np.random.default_rng(seed)
    (poses, fov), around = LAYOUTS[seed % 3], random.uniform(0, 2 * math.pi)
    degrees = 20 if seed % 4 < 2 else random.uniform(0, 20)
    tilt = Rotation.from_rotvec(degrees * np.array([math.cos(around), 0, math.sin(around)]), True)
    matrix = (Rotation.from_euler("y", random.uniform(0, 2 * math.pi)) * tilt).as_matrix()
    path = write_simulated_rig(
        folder,
        lambda rays: scene(rays @ matrix.T),
        size=(side, side),
        poses=poses,
        noise=NOISES[seed % 2],
        lens=fisheye((side, side), fov),
        seed=seed,
    )
    return Rig.load(path), tilt


def tilt_left(scene: Scene, side: int, seed: int) -> float | None:
    """Returns the degrees that levelling leaves, or None if it cannot tell."""
    with tempfile.TemporaryDirectory() as folder:
        rig, tilt = tilted_rig(Path(folder), scene, side, seed)
        found = align_rig(rig, level=True).tilt
    if found is None or found.down is None:
        return None
    return math.degrees(math.acos(min(tilt.apply(found.down)[1], 1)))


def rows(side: int, trials: int) -> Iterator[list[str]]:
    for name, make in SCENES.items():
        results = [tilt_left(make(seed, 2 * side), side, seed) for seed in range(trials)]
        errors = [error for error in results if error is not None]
        figures = [f"{f(errors):.2f}°" if errors else "" for f in (np.median, np.max)]
        yield [name, f"{len(errors)} of {trials}", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=768, help="of the simulated sensors")
    parser.add_argument("--trials", type=int, default=6, help="for each scene")
    options = parser.parse_args()
    print_table(["scene", "levelled", "median", "worst"], rows(options.side, options.trials))


if __name__ == "__main__":
    main()
