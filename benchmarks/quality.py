"""Scores each method and peer on York, Kodak and McMaster, and compares with the targets."""

import argparse
from collections.abc import Iterator
from itertools import zip_longest

from benchmarks.contenders import add_choices, chosen, label, score
from benchmarks.protocols.cases import (
    KODAK_IMAGES,
    MCMASTER_IMAGES,
    SCENES,
    YORK_FRAMES,
    kodak,
    mcmaster,
    york,
)
from benchmarks.protocols.peers import BM3D, CHAINS
from benchmarks.report import print_table, save_results, verdict

# PSNR in dB, in the order of the table's columns.
TARGETS = {
    "fast": (32.7, 29.0, 32.6, 34.0),
    "best": (33.9, 30.2, 33.7, 35.6),
    "paper": (31.2, None, None, None),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser)
    names = chosen(parser.parse_args(), [name for name in CHAINS if name != BM3D])
    york_cases = [york(scene, frame, 15) for scene in SCENES for frame in YORK_FRAMES]
    protocols = {"York σ15": york_cases} | {
        f"{title} σ{sigma}": [case(number, sigma) for number in numbers]
        for title, case, numbers in (
            ("Kodak", kodak, KODAK_IMAGES),
            ("McMaster", mcmaster, MCMASTER_IMAGES),
        )
        for sigma in (15, 5, 0)
    }

    def rows() -> Iterator[list[str]]:
        for name in names:
            scores = {title: score(name, cases) for title, cases in protocols.items()}
            save_results("quality", {name: {title: s._asdict() for title, s in scores.items()}})
            pairs = zip_longest(scores.values(), TARGETS.get(name, ()))
            yield [label(name), *(f"{s}{verdict(s.psnr, target)}" for s, target in pairs)]

    print_table(["PSNR in dB / SSIM", *protocols], rows())


if __name__ == "__main__":
    main()
