"""Measures how much of a zone plate aliases in views that are coarser than the sensor."""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.contenders import add_choices, label, prepare
from benchmarks.report import print_table

_SIDE, _STEPS = 1024, (1.5, 2.0, 3.0, 5.0)
_FINEST = 0.45  # cycles a sample, at the plate's rim
_PASSED, _STOPPED = 0.2, 0.55  # cycles a pixel


def measure(name: str, step: float) -> str:
    """Returns the contrast that is left past the view's Nyquist frequency, and well below it."""
    middle, radius = (_SIDE - 1) / 2, _SIDE / 2 - 64
    y, x = np.indices((_SIDE, _SIDE)) - middle
    plate = 0.4 + 0.2 * np.cos(np.pi * _FINEST / radius * (x * x + y * y))
    v, u = (np.indices((int(2 * radius / step),) * 2) + 0.25) * step - radius
    view = prepare(name, u + middle, v + middle, plate.shape)(plate.astype(np.float32), 0.0)
    cycles = _FINEST * np.hypot(u, v) / radius * step
    inside = np.hypot(u, v) < radius

    def contrasts() -> Iterator[str]:
        for part in inside & (cycles > _STOPPED), cycles < _PASSED:
            yield f"{np.sqrt(2 * view[part].var(axis=0).mean()) / 0.2:.3f}"

    return " / ".join(contrasts())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser, bm3d=False)
    names = parser.parse_args().methods
    cells = {(name, step): measure(name, step) for name, step in product(names, _STEPS)}
    print_table(
        ["aliased / kept", *(f"step {step:g}" for step in _STEPS)],
        ([label(name), *(cells[name, step] for step in _STEPS)] for name in names),
    )


if __name__ == "__main__":
    main()
