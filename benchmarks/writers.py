"""Measures the CPU time, file size and memory of writing one set in each format.

The set is a GoPro Fusion's: two 5760x2880 layers and a 2048x2048 pinhole, 37 megapixels, here of
the demo's scene with fresh noise of half an 8-bit step in every frame.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.geometry.coverage import grid_rays
from rigpipe.geometry.views import Equirect, Pinhole, View
from rigpipe.output.options import OutputOptions
from rigpipe.render.encoding.display import white_of
from rigpipe.rig.layers import RigViews
from rigpipe.simulate.scene import demo_scene
from tests.output.rigs import Folder

VIEWS = [
    View("ahead", "front", Pinhole((2048, 2048), 90)),
    View("front", "front", Equirect((5760, 2880))),
    View("back", "back", Equirect((5760, 2880))),
]
AXES = {view.name: np.array([0, 0, 1.0 if view.camera == "front" else -1.0]) for view in VIEWS}
CASES = "tiff", "png", "opencv-png", "jpg", "exr", "mp4", "mov"
SETS = 4


def render(folder: Path) -> None:
    """Stores each view's picture at a quarter of its size, and its alpha at full size."""
    scene = demo_scene()
    for view in VIEWS:
        rays = grid_rays(replace(view.projection, size=(view.size[0] // 4, view.size[1] // 4)))
        np.save(folder / f"{view.name}.npy", np.clip(scene(rays), 0, 1) ** (1 / 2.2))
        cosine = cv2.resize((rays @ AXES[view.name]).astype(np.float32), view.size)
        np.save(folder / f"{view.name}-alpha.npy", cosine > np.cos(np.radians(97)))


def fill(pixels: Array, small: Array, alpha: Array, random: np.random.Generator) -> None:
    """Enlarges `small` into `pixels` with noise, by strips so as not to set the memory peak."""
    strips = 16
    noise = random.standard_normal((len(pixels) // strips, *pixels.shape[1:]), np.float32) / 510
    for out, source, seen in zip(
        *(np.split(a, strips) for a in (pixels, small, alpha)), strict=True
    ):
        strip = np.clip(cv2.resize(source, out.shape[1::-1]) + noise, 0, 1)
        out[...] = strip * white_of(out.dtype) * seen[..., None]


def measure(case: str, inputs: Path) -> str:
    """Writes SETS sets in one of CASES, and returns its line of the table."""
    name = case.removeprefix("opencv-")
    options = OutputOptions(name, "linear" if name == "exr" else "srgb")
    alphas = {view.name: np.load(inputs / f"{view.name}-alpha.npy") for view in VIEWS}
    images = {view.name: np.empty((*view.shape, 3), options.dtype) for view in VIEWS}
    random, seconds = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as out:
        folder = Folder(RigViews(VIEWS, alphas, AXES), Path(out), options, panorama=False)
        folder.resume()
        for frame in range(SETS):
            for name, pixels in images.items():
                fill(pixels, np.load(inputs / f"{name}.npy"), alphas[name], random)
            start = time.process_time()
            if case == "opencv-png":
                for name, pixels in images.items():
                    rgba = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGRA)
                    rgba[..., 3] *= alphas[name]
                    cv2.imwrite(f"{out}/{name}{frame}.png", rgba)
            else:
                folder.write(frame, images)
            seconds.append(time.process_time() - start)
        folder.close()
        counted = f"*.{options.format}"
        size = sum(path.stat().st_size for path in Path(out).rglob(counted)) / SETS
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return f"{case:12}{np.median(seconds[1:]):8.2f}{size / 1e6:10.1f}{peak / 1e6:10.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"default: {' '.join(CASES)}")
    cases = parser.parse_args().cases
    print(f"{'format':12}{'CPU s':>8}{'MB a set':>10}{'peak MB':>10}")
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as inputs, spawn.Pool(1, maxtasksperchild=1) as pool:
        pool.apply(render, (Path(inputs),))
        for case in cases:
            print(pool.apply(measure, (case, Path(inputs))), flush=True)


if __name__ == "__main__":
    main()
