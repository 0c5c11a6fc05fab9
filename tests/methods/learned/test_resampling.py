import numpy as np
import pytest

from rigpipe.methods.base import OPPONENT
from rigpipe.methods.footprints import radius
from rigpipe.methods.learned import reference
from rigpipe.methods.learned.resampling import SCRATCH_SIZE, filter_footprints, resample
from rigpipe.methods.mesh import VIEW_PITCH
from rigpipe.methods.workspace import Workspace
from tests.methods.captures import table_of


def curved_table(jacobian):
    v, u = np.mgrid[:21, :21] - 10
    bend = 0.02 * np.array([u * u, u * v])
    return np.float32(np.tensordot(jacobian, [u, v], 1) + bend + 50.3)


@pytest.mark.parametrize(
    "jacobian", [[[0.7, 0.2], [0.1, -0.9]], [[1.6, 0], [0, 0.4]], [[2.5, -0.3], [2.9, 0.5]]]
)
def test_kernels_agree_with_the_reference(jacobian):
    workspace, table = Workspace(), curved_table(jacobian)
    coefficients = workspace.array("coefficients", (104, 104, 4))
    coefficients[:] = np.random.default_rng(0).random(coefficients.shape)
    scratch, nodes = (
        workspace.array("a", (SCRATCH_SIZE,)),
        workspace.array("b", (19, 4, VIEW_PITCH)),
    )
    where = (0, 0), table, np.tile(np.int32([0, 21]), (21, 1)), (1, 1, 19), scratch, nodes
    resample(coefficients, *where)
    filter_footprints(coefficients, *where)
    expected = reference.resample(np.moveaxis(coefficients, -1, 0).astype(float), table)
    expected[:3] = reference.mixed(OPPONENT, expected[:3])
    assert np.abs(nodes[..., :19].swapaxes(0, 1) - expected[:, 1:-1, 1:-1]).max() < 2e-5


def measure_table(places):
    table = table_of(places, np.ones((len(places[0]) - 4,) * 2, bool))
    return *table.boxes[:, :2].min(axis=0), *table.boxes[:, 2:].max(axis=0), table.step


@pytest.mark.parametrize("side", [16, 37])
def test_measuring_a_table_misses_no_entry(side):
    for row, column in np.ndindex(side, side):
        table = np.zeros((2, side, side), np.float32)
        table[:, row, column] = 3, -4
        assert measure_table(table) == (0, -4, 3, 0, 5)
    for column in range(1, side):
        table = np.zeros((2, side, side), np.float32)
        table[0, :, column:] = 7
        assert measure_table(table)[4] == measure_table(table.swapaxes(1, 2).copy())[4] == 7


def test_the_radius_is_bounded_whatever_the_step():
    assert radius(0) == radius(np.nan) < radius(3) < radius(1e30) == radius(np.inf) < 200
