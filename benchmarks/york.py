"""Scores the York fisheye set at σ15, scene by scene, beside Table 1 of Lan et al. 2020."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.contenders import Score, add_choices, chosen, label, mean, score
from benchmarks.protocols.cases import SCENES, YORK_FRAMES, YORK_PUBLISHED, Case, york
from benchmarks.report import print_table, verdict

# Mean PSNR in dB, and SSIM.
TARGETS = {"paper": (31.2, 0.86), "fast": (32.7, None), "best": (33.9, None)}


def shifted(case: Case) -> Case:
    """Reads the map as 1-based and clips the noise, as the paper seems to have done."""
    return replace(case, bayer=case.bayer.clip(0, 1), map_x=case.map_x - 1, map_y=case.map_y - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser, bm3d=False)
    names = chosen(parser.parse_args(), ["Bilinear", "HQL"])
    scenes = [[york(s, frame, 15) for frame in YORK_FRAMES] for s in SCENES]
    heads = ["PSNR in dB / SSIM", *SCENES, "mean"]

    scores = {name: [score(name, cases) for cases in scenes] for name in names}
    rows = [_row(label(name), scores[name]) for name in names]
    print_table(heads, [*rows, *(_published(name) for name in YORK_PUBLISHED)])
    for name in filter(TARGETS.__contains__, names):
        average, (psnr, ssim) = mean(scores[name]), TARGETS[name]
        pairs = zip(scores[name], YORK_PUBLISHED["paper"], strict=True)
        passed = sum(ours.psnr > theirs for ours, (theirs, _) in pairs)
        print(
            f"- {label(name)}: {average.psnr:.2f} dB{verdict(average.psnr, psnr)}, "
            f"SSIM {average.ssim:.3f}{verdict(average.ssim, ssim, 3)}; "
            f"above Table 1's best PSNR in {passed} of {len(scenes)} scenes."
        )

    def shifted_rows() -> Iterator[list[str]]:
        for name in filter(names.__contains__, YORK_PUBLISHED):
            yield _row(f"{label(name)}, shifted", [score(name, map(shifted, c)) for c in scenes])
            yield _published(name)

    print("\nWith the map shifted by one pixel and the noise clipped, as Table 1 seems to be:\n")
    print_table(heads, shifted_rows())


def _published(name: str) -> list[str]:
    title = "Proposed" if name == "paper" else name
    return _row(f"Table 1: {title}", [Score(*pair) for pair in YORK_PUBLISHED[name]])


def _row(title: str, scores: Sequence[Score]) -> list[str]:
    return [title, *map(str, scores), str(mean(scores))]


if __name__ == "__main__":
    main()
