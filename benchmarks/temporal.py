"""Scores `neighbors` on real video and on a tripod, beside single frames and ffmpeg's `hqdn3d`."""

import argparse
import subprocess
from collections.abc import Iterator, Sequence

import numpy as np

import rigpipe
from benchmarks.protocols.cases import Case, psnr, tripod, video
from benchmarks.report import print_table, verdict
from rigpipe.core.arrays import Array

# The frame that is scored, its neighbours, and the targets for `video` and `tripod`.
PROTOCOLS = {"fast": (6, (5, 4, 3, 2), (29.3, 31.6)), "best": (3, (2, 4, 1, 5, 0, 6), (30.7, 33.3))}


def hqdn3d(views: Sequence[Array]) -> Array:
    """Runs ffmpeg's filter, at its defaults and in 16 bits, and returns the last picture."""
    height, width, _ = views[0].shape
    raw = "-f", "rawvideo", "-pix_fmt", "rgb48le"
    filters = "-vf", "format=yuv444p16le,hqdn3d"
    command = ["ffmpeg", "-v", "error", *raw, "-s", f"{width}x{height}", "-i", "-", *filters]
    frames = np.rint(np.clip(views, 0, 1) * 65535).astype("<u2")
    output = subprocess.check_output([*command, *raw, "-"], input=frames.tobytes())
    return np.asarray(np.frombuffer(output, "<u2").reshape(frames.shape)[-1] / 65535)


def pictures(method: str, cases: Sequence[Case], other: Sequence[Case]) -> list[Array]:
    """Returns the frame alone, then through `hqdn3d`, with neighbours, and with another scene's."""
    frame, near, _ = PROTOCOLS[method]
    own = cases[frame]
    rectify = rigpipe.Rectifier(own.map_x, own.map_y, own.bayer.shape, method=method)
    singles = [rectify(each.bayer, each.noise) for each in cases[: frame + 1]]
    helped = (rectify(own.bayer, own.noise, [s[n].bayer for n in near]) for s in (cases, other))
    return [singles[-1], hqdn3d(singles), *helped]


def rows(method: str, groups: Sequence[Sequence[Sequence[Case]]]) -> Iterator[list[str]]:
    frame, _, targets = PROTOCOLS[method]
    patch = np.s_[200:312, 56 + 24 * frame : 168 + 24 * frame]  # with 8 pixels around it
    for name, group, target in zip(("video", "tripod"), groups, targets, strict=True):
        scores, gains = [], []
        for index, cases in enumerate(group):
            made, truth = pictures(method, cases, group[index - 1]), cases[frame].truth
            scores.append([psnr(each, truth) for each in made])
            gains.append(psnr(made[2][patch], truth[patch]) - psnr(made[0][patch], truth[patch]))
        alone, peer, ours, _ = np.mean(scores, axis=0).tolist()
        yield [
            f"`{method}`, {name}",
            f"{alone:.2f}",
            f"{peer:.2f}",
            f"{ours:.2f}{verdict(ours, target)}",
            f"{min(each[3] - each[0] for each in scores):+.2f}",
            f"{min(gains):+.2f}" if name == "tripod" else "",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=PROTOCOLS, default=list(PROTOCOLS))
    methods = parser.parse_args().methods
    groups = [video(n, 15) for n in ("city", "foliage", "walk")], [tripod(n, 15) for n in (3, 5)]
    heads = "alone", "then `hqdn3d`", "with neighbours", "another scene's", "at the moving patch"
    print_table(["PSNR in dB", *heads], (row for name in methods for row in rows(name, groups)))


if __name__ == "__main__":
    main()
