"""The solver's time for each output pixel, as a view of the Fusion's front raw grows.

python -m benchmarks.scaling [--method fast]
"""

import argparse
import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.report import machine, print_table
from benchmarks.yardstick import SHARED
from rigpipe import Rectifier, Rig
from rigpipe.geometry.views import Pinhole
from rigpipe.raw.decode import read_raw

_MEGAPIXELS = (2, 5, 10, 20)
_SENSOR_PIXELS_PER_PIXEL = 0.46  # at which 20 MP just fit inside the image circle


def maps(rig: Rig, megapixels: float) -> Iterator[np.ndarray]:
    """A view that takes in more of the scene as it grows, and one that only gets finer."""
    side, camera = round(math.sqrt(megapixels * 1e6)), rig.cameras[0]
    y, x = np.indices((side, side), np.float32)
    u, v = ((w - side / 2) * _SENSOR_PIXELS_PER_PIXEL for w in (x, y))
    yield np.stack([u - v * 0.1, v + u * 0.1], axis=-1) + camera.lens.center
    yield camera.project(Pinhole((side, side), 90).rays(x[:1], y[:, :1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="fast")
    method = parser.parse_args().method
    rig, frame = (
        Rig.load(SHARED / "data/fusion/rig.toml"),
        read_raw(SHARED / "data/fusion/front.dng"),
    )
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
    print_table(heads, ([str(size), *map(nanoseconds, maps(rig, size))] for size in _MEGAPIXELS))


if __name__ == "__main__":
    main()
