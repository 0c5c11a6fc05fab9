"""Measures what the graph sweeps and the network's gates each add to `fast` and `best`.

Each variant is the shipped method with changed weights. None is retrained, so a drop in score is an
upper bound on what the part adds: the remaining parts were trained to rely on it.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.contenders import Score, label, score
from benchmarks.protocols.cases import KODAK_IMAGES, SCENES, YORK_FRAMES, Case, kodak, york
from benchmarks.report import print_table
from rigpipe.core.arrays import Array
from rigpipe.methods.learned import method, reference
from rigpipe.methods.learned.weights import (
    VARIANCE_FLOOR,
    SweepConstants,
    Weights,
    load_weights,
)

METHODS = ("fast", "best")
SIGMAS = (15, 5, 0)
TRAINING_IMAGES = (2, 4, 6, 8, 10, 12)  # of the Kodak suite; none of them is scored


def without_graphs(weights: Weights) -> Weights:
    """Sets μ to nearly 0 in all four graphs, so that a sweep leaves every node as it is."""
    graphs = [constants.copy() for constants in weights.graphs]
    for constants in graphs:
        constants[:, 2:] = 2.0**40  # 1 / μ
    return replace(weights, graphs=SweepConstants(*graphs))


def with_constant_gates(weights: Weights, gates: Array) -> Weights:
    """Holds the gates at the given values. The network still sets the graphs' tolerances."""
    *hidden, last = weights.layers
    taps, bias = last.weights.copy(), last.bias.copy()
    taps[: len(gates)] = 0
    bias[: len(gates)] = gates / (1 - np.abs(gates))  # undoes the softsign
    return replace(weights, layers=(*hidden, last._replace(weights=taps, bias=bias)))


def mean_gates(weights: Weights, cases: Sequence[Case]) -> Array:
    """Returns each gate's mean over the cases, weighted by the square of the response it gates.

    That is the constant which comes closest to the gated response, by least squares.
    """
    gated_energy, energy = np.zeros((2, weights.mix.shape[1]))
    for case in cases:
        cells = reference.phases(case.bayer)
        variances = np.full((2, *cells.shape[1:]), case.noise**2)
        cells += reference.coarse_change(weights, cells, variances[0] + VARIANCE_FLOOR)
        responses = reference.convolved(cells, weights.bank, 1)
        gates, _, _ = reference.steer(weights, cells, responses, variances)
        squares = responses[: len(gates)] ** 2
        gated_energy += (gates * squares).sum(axis=(1, 2))
        energy += squares.sum(axis=(1, 2))
    return gated_energy / energy


def variants(weights: Weights, training: Sequence[Case]) -> dict[str, Weights]:
    """Returns the four variants. The constant gates are taken from the `training` cases."""
    no_gates = with_constant_gates(weights, mean_gates(weights, training))
    return {
        "full": weights,
        "no graphs": without_graphs(weights),
        "no gates": no_gates,
        "neither": without_graphs(no_gates),
    }


def score_with(weights: Weights, name: str, cases: Sequence[Case]) -> Score:
    """Scores a method with these weights in place of its own."""
    with mock.patch.object(method, "load_weights", return_value=weights) as loader:
        result = score(name, cases)
    loader.assert_called()  # a method built earlier and cached would score its own weights
    return result


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    scenes = [york(scene, frame, 15) for scene in SCENES for frame in YORK_FRAMES]
    protocols = {"York σ15": (15, scenes)} | {
        f"Kodak σ{sigma}": (sigma, [kodak(number, sigma) for number in KODAK_IMAGES])
        for sigma in SIGMAS
    }
    training = {s: [kodak(number, s) for number in TRAINING_IMAGES] for s in SIGMAS}

    def rows() -> Iterator[list[str]]:
        for name in METHODS:
            by_sigma = {sigma: variants(load_weights(name), training[sigma]) for sigma in SIGMAS}
            for variant in by_sigma[SIGMAS[0]]:
                row = [f"{label(name)}, {variant}"]
                for sigma, cases in protocols.values():
                    weights = by_sigma[sigma][variant]
                    row.append(str(score_with(weights, name, cases)))
                yield row

    print_table(["PSNR in dB / SSIM", *protocols], rows())


if __name__ == "__main__":
    main()
