"""rigpipe's methods and the peers' chains, behind one call, and their scores."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import rigpipe
from benchmarks.peers import BM3D, CHAINS, import_bm3d
from benchmarks.yardstick import load_cases
from rigpipe.core.arrays import Array
from rigpipe.methods.registry import METHOD_NAMES


class Score(NamedTuple):
    psnr: float
    ssim: float

    def __str__(self) -> str:
        return f"{self.psnr:.2f} / {self.ssim:.3f}"


def prepare(
    name: str, x: Array, y: Array, shape: tuple[int, int]
) -> Callable[[Array, float], Array]:
    """Builds any tables, and returns what takes a mosaic and its noise to a view."""
    if name in CHAINS:
        return lambda bayer, noise: CHAINS[name](bayer, x, y, noise)
    return rigpipe.Rectifier(x, y, shape, method=name)


def picture(name: str, case: Any) -> Array:
    return prepare(name, case.map_x, case.map_y, case.bayer.shape)(case.bayer, case.noise)


def score(name: str, cases: Iterable[Any]) -> Score:
    yardstick = load_cases()
    pairs = ((picture(name, case), case.truth) for case in cases)
    return mean([Score(yardstick.psnr(*pair), yardstick.ssim(*pair)) for pair in pairs])


def mean(scores: Sequence[Score]) -> Score:
    return Score(*np.mean(scores, axis=0).tolist())


def label(name: str) -> str:
    return name if name in CHAINS else f"`{name}`"


def add_choices(parser: argparse.ArgumentParser, bm3d: bool = True) -> None:
    parser.add_argument(
        "--methods", nargs="*", choices=METHOD_NAMES, default=METHOD_NAMES, help="default: all"
    )
    if bm3d:
        parser.add_argument("--bm3d", action="store_true", help="add the BM3D chain: many minutes")


def chosen(arguments: argparse.Namespace, peers: Sequence[str]) -> list[str]:
    if getattr(arguments, "bm3d", False):
        import_bm3d()  # so that its absence shows before the long wait
        peers = [*peers, BM3D]
    return [*peers, *arguments.methods]
