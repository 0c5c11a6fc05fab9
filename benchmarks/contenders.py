"""Runs and scores rigpipe's methods and the peers' chains by name, behind one interface."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

import rigpipe
from benchmarks.protocols.cases import Case, psnr, ssim
from benchmarks.protocols.peers import BM3D, CHAINS, import_bm3d
from rigpipe.core.arrays import Array
from rigpipe.methods.registry import METHOD_NAMES


class Score(NamedTuple):
    """Holds a PSNR in dB and an SSIM."""

    psnr: float
    ssim: float

    def __str__(self) -> str:
        return f"{self.psnr:.2f} / {self.ssim:.3f}"


def prepare(
    name: str, x: Array, y: Array, shape: tuple[int, int]
) -> Callable[[Array, float], Array]:
    """Builds any tables, and returns a function from a mosaic and its noise to a view."""
    if name in CHAINS:
        return lambda bayer, noise: CHAINS[name](bayer, x, y, noise)
    return rigpipe.Rectifier(x, y, shape, method=name)


def score(name: str, cases: Iterable[Case]) -> Score:
    """Returns the mean score of a method or peer over some cases."""
    scores = []
    for case in cases:
        view = prepare(name, case.map_x, case.map_y, case.bayer.shape)(case.bayer, case.noise)
        scores.append(Score(psnr(view, case.truth), ssim(view, case.truth)))
    return mean(scores)


def mean(scores: Sequence[Score]) -> Score:
    return Score(*np.mean(scores, axis=0).tolist())


def label(name: str) -> str:
    """Returns a table's row heading, with rigpipe's methods set as code."""
    return name if name in CHAINS else f"`{name}`"


def add_choices(parser: argparse.ArgumentParser, bm3d: bool = True) -> None:
    """Adds the flags that `chosen` reads."""
    parser.add_argument(
        "--methods", nargs="*", choices=METHOD_NAMES, default=METHOD_NAMES, help="default: all"
    )
    if bm3d:
        parser.add_argument("--bm3d", action="store_true", help="add the BM3D chain: many minutes")


def chosen(arguments: argparse.Namespace, peers: Sequence[str]) -> list[str]:
    """Returns the names to measure: `peers`, then BM3D if asked for, then the methods."""
    if getattr(arguments, "bm3d", False):
        import_bm3d()  # so that its absence shows before the long wait
        peers = [*peers, BM3D]
    return [*peers, *arguments.methods]
