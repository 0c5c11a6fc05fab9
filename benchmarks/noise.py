"""What estimating the noise costs against knowing it: python -m benchmarks.noise"""

import argparse

import numpy as np

from benchmarks.yardstick import KODAK_IMAGES, load_cases
from rigpipe.core.arrays import Float32
from rigpipe.pipeline.rectifier import Rectifier
from rigpipe.raw.frame import NoiseModel

# From a full well of 5000 electrons to one of 30, and then read noise alone, at σ15.
MODELS = (
    NoiseModel(2e-4, 2e-6),
    NoiseModel(5e-4, 1e-5),
    NoiseModel(2e-3, 1e-4),
    NoiseModel(1e-2, 4e-4),
    NoiseModel(3e-2, 1e-3),
    NoiseModel(0, (15 / 255) ** 2),
)
ALLOWED_DB = 0.3


def add_noise(clean: Float32, model: NoiseModel, seed: int) -> Float32:
    random = np.random.default_rng(seed)
    light = random.poisson(clean / model.shot) * model.shot if model.shot else clean
    return np.asarray(light + random.normal(0, model.read**0.5, clean.shape), np.float32)


def scores(number: int, method: str) -> list[tuple[float, float]]:
    """For each model, one image's PSNR with the true noise and with the estimate."""
    cases = load_cases()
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
    parser.add_argument("--images", type=int, nargs="+", default=KODAK_IMAGES, metavar="NUMBER")
    options = parser.parse_args()

    table = np.array([scores(number, options.method) for number in options.images])
    losses = table[..., 0] - table[..., 1]
    print("| shot | read | true model, dB | automatic, dB | loss | worst image's loss |")
    print("| --- | --- | --- | --- | --- | --- |")
    for model, (true, auto), loss in zip(MODELS, table.mean(axis=0), losses.T, strict=True):
        print(
            f"| {model.shot:.2g} | {model.read:.2g} | {true:.2f} | {auto:.2f} "
            f"| {loss.mean():.2f} | {loss.max():.2f} |"
        )
    met = losses.mean(axis=0).max() <= ALLOWED_DB
    print(
        f"\nA mean loss of at most {ALLOWED_DB} dB at each strength: {'met' if met else 'MISSED'}"
    )
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
