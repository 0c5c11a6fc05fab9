"""Measures output pixels a second on one thread, for each method beside OpenCV's chains.

The middle 1680 × 1680 of the Fusion's front raw goes to its 2048 × 2048 pinhole view at noise 0.02,
with the tables built. Contenders take turns, round after round, and each one's median counts.
"""

import argparse
import statistics
import time

import cv2
import numpy as np

from benchmarks.contenders import add_choices, chosen, label, prepare
from benchmarks.protocols import fusion
from benchmarks.protocols.peers import BM3D, OPENCV_DENOISING, OPENCV_PLAIN
from benchmarks.report import machine, print_table, save_results, verdict
from rigpipe.core.arrays import Float32
from rigpipe.geometry.views import Pinhole
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.frame import RED_POSITION

SIDE, VIEW, NOISE = 1680, Pinhole((2048, 2048), fov=90), 0.02
TARGETS = {"fast": 1.25, "best": 0.1, "paper": 0.05}  # times OpenCV's denoising chain


def fusion_case() -> tuple[Float32, Float32, Float32]:
    """Returns the RGGB mosaic, with black at 0 and white at 1, and the view's map into it."""
    frame = read_raw(fusion.raw_path("front"))
    left, top = (
        (side - SIDE) // 4 * 2 + red
        for side, red in zip(frame.samples.shape[::-1], RED_POSITION[frame.info.cfa], strict=True)
    )
    black = np.tile(np.reshape(frame.info.black, (2, 2)), (SIDE // 2, SIDE // 2))
    bayer = (frame.samples[top : top + SIDE, left : left + SIDE] - black) / (
        frame.info.white - black
    )
    y, x = np.indices(VIEW.size[::-1])
    places = fusion.front_camera().project(VIEW.rays(x, y))
    map_x, map_y = (
        (places[..., 0] - left).astype(np.float32),
        (places[..., 1] - top).astype(np.float32),
    )
    return bayer.astype(np.float32), map_x, map_y


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser)
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 100), metavar="N")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    arguments = parser.parse_args()
    names = chosen(arguments, [OPENCV_PLAIN, OPENCV_DENOISING])
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    cv2.setNumThreads(1)

    bayer, x, y = fusion_case()
    runs = {name: prepare(name, x, y, (SIDE, SIDE)) for name in names}
    rates: dict[str, list[float]] = {name: [] for name in names}
    for turn in range(arguments.rounds + 1):
        for name, run in runs.items():
            # The first round only warms up. BM3D takes minutes, so it runs once.
            if name == BM3D and turn != 1:
                continue
            start = clock()
            run(bayer, NOISE)
            if turn:
                rates[name].append(x.size / (clock() - start) / 1e6)

    medians = {name: statistics.median(rates[name]) for name in names}
    ratios = {name: rate / medians[OPENCV_DENOISING] for name, rate in medians.items()}
    save_results("speed", {n: {"megapixels": medians[n], "ratio": ratios[n]} for n in names})
    print_table(
        ["One thread", "million pixels a second", "range", "over OpenCV's denoising chain"],
        (
            [
                label(name),
                f"{medians[name]:.3g}",
                f"{min(rates[name]):.3g} to {max(rates[name]):.3g}",
                f"{ratios[name]:.3g}×{verdict(ratios[name], TARGETS.get(name), 3)}",
            ]
            for name in names
        ),
    )
    print(f"Median of {arguments.rounds} by {clock.__name__}, on {machine()}.")


if __name__ == "__main__":
    main()
