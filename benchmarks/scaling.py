"""Measures a method's time for each output pixel, as a view of the Fusion's front raw grows."""

import argparse
import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.protocols import fusion
from benchmarks.report import machine, print_table
from rigpipe import Rectifier
from rigpipe.geometry.views import Pinhole
from rigpipe.raw.formats.decode import read_raw
from rigpipe.rig.camera import Camera

_MEGAPIXELS = (2, 5, 10, 20)
_SENSOR_PIXELS_PER_PIXEL = 0.46  # at which 20 MP just fit inside the image circle


def maps(camera: Camera, megapixels: float) -> Iterator[np.ndarray]:
    """Yields two reverse maps: one takes in more of the scene as it grows, and one gets finer."""
    side = round(math.sqrt(megapixels * 1e6))
    y, x = np.indices((side, side), np.float32)
    u, v = ((w - side / 2) * _SENSOR_PIXELS_PER_PIXEL for w in (x, y))
    yield np.stack([u - v * 0.1, v + u * 0.1], axis=-1) + camera.lens.center
    yield camera.project(Pinhole((side, side), 90).rays(x[:1], y[:, :1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="fast")
    parser.add_argument("--megapixels", type=float, nargs="+", default=_MEGAPIXELS)
    arguments = parser.parse_args()
    method, sizes = arguments.method, arguments.megapixels
    camera, frame = fusion.front_camera(), read_raw(fusion.raw_path("front"))
    bayer = (frame.samples / frame.info.white).astype(np.float32)

    def nanoseconds(places: np.ndarray) -> str:
        rectify, times = Rectifier(places[..., 0], places[..., 1], bayer.shape, method=method), []
        for _ in range(5):
            began = time.perf_counter()
            rectify(bayer, noise=0.02)
            times.append(time.perf_counter() - began)
        return f"{min(times) / rectify.valid.sum() * 1e9:.1f}"

    print(machine(), end="\n\n")
    heads = [
        "view, MP",
        "wider, at the same scale: ns a pixel",
        "finer, of the same 90°: ns a pixel",
    ]
    print_table(heads, ([f"{size:g}", *map(nanoseconds, maps(camera, size))] for size in sizes))


if __name__ == "__main__":
    main()
