"""Finds the vertical from line segments that are projected straight from 3D."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rigpipe.calibration.align.lines import lines_from, unit
from rigpipe.calibration.align.vertical import find_vertical

DOWN = np.array([0.0, 1.0, 0.0])
TILT = Rotation.from_rotvec([12, 0, -16], degrees=True)


def sticks(count, direction=None, seed=0, lean=0.0, length=1.5):
    random = np.random.default_rng(seed)
    middles = 10 * unit(random.normal(size=(count, 3)) * (1, 0.3, 1))
    scatter = random.normal(size=(count, 3))
    along = unit(scatter if direction is None else direction + lean * scatter) * length / 2
    return np.stack([middles - along, middles + along], axis=1)


def arc(degrees):
    angles = np.radians(np.arange(0, degrees, 20)[:, None] + [0, 18])
    return np.stack([np.sin(angles), 0 * angles, np.cos(angles)], axis=-1)


def room():
    corners = itertools.product((-1.2, 2.0), (-1.0, 1.6), (-2.4, 1.5))
    pairs = np.array(list(itertools.combinations(corners, 2)))
    return pairs[(pairs[:, 0] != pairs[:, 1]).sum(axis=1) == 1]


def vertical(*groups):
    ends = unit(np.concatenate(groups)) @ TILT.as_matrix().T
    ends = unit(ends + np.random.default_rng(1).normal(0, 3e-4, ends.shape))
    return find_vertical(lines_from(ends, np.full(len(ends), 0.002)), DOWN)


CLUTTER = sticks(200, seed=9)
RAFTERS = (0.6, 0.8, 0)


@pytest.mark.parametrize(
    "groups",
    [
        (sticks(50, DOWN), CLUTTER),
        (sticks(80, DOWN), sticks(35, RAFTERS, 1), sticks(40, (0, 0, 1), 2), CLUTTER),
        (room(),),
        (room(), sticks(40, (0.04, 1, 0), length=0.8)),  # and a pattern that leans by 2.3°
        (arc(260), CLUTTER),
    ],
    ids=["uprights", "roofs", "bare room", "leaning pattern", "sea"],
)
def test_the_vertical_is_found(groups):
    assert np.linalg.norm(vertical(*groups).down - TILT.apply(DOWN)) < np.radians(0.4)


@pytest.mark.parametrize(
    "groups",
    [
        (np.zeros((0, 2, 3)),),
        (sticks(1, DOWN),),
        (CLUTTER,),
        (sticks(400, DOWN, lean=0.3),),
        (sticks(60, (1, 0, 0)), sticks(60, (0, 0, 1), 1)),
        (sticks(60, DOWN), sticks(60, (0.3, 1, 0), 1)),
        (arc(160), CLUTTER),
        (sticks(60, DOWN) * (0.02, 1, 0.02) + (0, 0, 10),),
    ],
    ids=["nothing", "one line", "clutter", "grass", "a slope", "rivals", "a kerb", "one tower"],
)
def test_it_cannot_tell(groups):
    assert vertical(*groups) is None
