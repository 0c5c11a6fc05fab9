"""Measures the PSNR that is lost by estimating the noise instead of knowing it."""

import argparse

import numpy as np

from benchmarks.protocols import cases
from benchmarks.report import print_table
from rigpipe import NoiseModel, Rectifier
from rigpipe.core.arrays import Float32

# From a full well of 5000 electrons to one of 30, and then read noise alone, at σ15.
MODELS = (
    NoiseModel(2e-4, 2e-6),
    NoiseModel(5e-4, 1e-5),
    NoiseModel(2e-3, 1e-4),
    NoiseModel(1e-2, 4e-4),
    NoiseModel(3e-2, 1e-3),
    NoiseModel(0, (15 / 255) ** 2),
)
MAX_LOSS_DB = 0.3


def add_noise(clean: Float32, model: NoiseModel, seed: int) -> Float32:
    random = np.random.default_rng(seed)
    light = random.poisson(clean / model.shot) * model.shot if model.shot else clean
    return np.asarray(light + random.normal(0, model.read**0.5, clean.shape), np.float32)


def scores(number: int, method: str) -> list[tuple[float, float]]:
    """Returns one image's PSNR for each of MODELS: given the true model, and with the estimate."""
    case = cases.kodak(number, 0)
    rectify = Rectifier(case.map_x, case.map_y, case.bayer.shape, method=method)
    pairs = []
    for model in MODELS:
        bayer = add_noise(case.bayer, model, seed=number)
        true, auto = rectify(bayer, noise=model), rectify(bayer, noise="auto")
        pairs.append((cases.psnr(true, case.truth), cases.psnr(auto, case.truth)))
    return pairs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="fast", choices=("fast", "best"))
    parser.add_argument(
        "--images", type=int, nargs="+", default=cases.KODAK_IMAGES, metavar="NUMBER"
    )
    options = parser.parse_args()

    table = np.array([scores(number, options.method) for number in options.images])
    losses = table[..., 0] - table[..., 1]
    print_table(
        ["shot", "read", "true model, dB", "automatic, dB", "loss", "worst image's loss"],
        (
            [f"{model.shot:.2g}", f"{model.read:.2g}"]
            + [f"{decibels:.2f}" for decibels in (*means, loss.mean(), loss.max())]
            for model, means, loss in zip(MODELS, table.mean(axis=0), losses.T, strict=True)
        ),
    )
    met = losses.mean(axis=0).max() <= MAX_LOSS_DB
    print(f"A mean loss of at most {MAX_LOSS_DB} dB at each strength: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
