"""Picture quality of each method and peer on the York and Kodak protocols, against the targets."""

import argparse
from collections.abc import Iterator

from benchmarks.contenders import add_choices, chosen, label, score
from benchmarks.peers import BM3D, CHAINS
from benchmarks.report import print_table, save_results, verdict
from benchmarks.yardstick import KODAK_IMAGES, YORK_FRAMES, load_cases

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
    yardstick = load_cases()
    york = [yardstick.york(s, frame, 15) for s in yardstick.SCENES for frame in YORK_FRAMES]
    protocols = {"York σ15": york} | {
        f"Kodak σ{sigma}": [yardstick.kodak(number, sigma) for number in KODAK_IMAGES]
        for sigma in (15, 5, 0)
    }

    def rows() -> Iterator[list[str]]:
        for name in names:
            scores = {title: score(name, cases) for title, cases in protocols.items()}
            save_results("quality", {name: {title: s._asdict() for title, s in scores.items()}})
            pairs = zip(scores.values(), TARGETS.get(name, [None] * len(scores)), strict=True)
            yield [label(name), *(f"{s}{verdict(s.psnr, target)}" for s, target in pairs)]

    print_table(["PSNR in dB / SSIM", *protocols], rows())


if __name__ == "__main__":
    main()
