"""Scores the methods on what a sensor records: linear light with shot noise, seen after a curve."""

import argparse
from statistics import mean

from benchmarks.contenders import add_choices, label
from benchmarks.protocols.cases import LINEAR_IMAGES, Case, linear, psnr, srgb
from benchmarks.report import print_table
from rigpipe import NoiseModel, Rectifier

_SHOTS = 1e-4, 1e-3, 4e-3


def row(method: str, by_shot: list[list[Case]]) -> list[str]:
    first = by_shot[0][0]
    rectify = Rectifier(first.map_x, first.map_y, first.bayer.shape, method=method)

    def score(case: Case) -> float:
        return psnr(
            srgb(rectify(case.bayer, NoiseModel(case.noise, 0.01 * case.noise))), case.truth
        )

    return [label(method), *(f"{mean(map(score, cases)):.2f}" for cases in by_shot)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser, bm3d=False)
    methods = parser.parse_args().methods
    by_shot = [[linear(name, shot) for name in LINEAR_IMAGES] for shot in _SHOTS]
    heads = ["PSNR in dB", *(f"shot {shot:g}" for shot in _SHOTS)]
    print_table(heads, (row(method, by_shot) for method in methods))


if __name__ == "__main__":
    main()
