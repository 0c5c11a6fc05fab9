"""Checks the doctor's choice of a method and a size."""

import itertools

import pytest
from rigpipe.nodes.doctor.rate import choose

from rigpipe.simulate.rig import ring
from tests.render.near_rigs import world, write_near_rig
from tests.running import rigpipe

COSTS, WIDTHS = {"cheap": 1, "middle": 3, "dear": 12}, [4000, 3000, 2000, 1000, 500]


@pytest.mark.parametrize("room", [100, 500, 999, 2500, 4000, 11_000, 12_000, 1e6])
def test_the_choice_is_that_of_trying_all(room):
    def load(method, width):
        return COSTS[method] * width / room

    fitting = (each for each in itertools.product(COSTS, WIDTHS) if load(*each) <= 1)
    best = max(fitting, key=lambda each: (each[1], COSTS[each[0]]), default=None)
    assert choose(list(COSTS), WIDTHS, load) == best


def test_it_ends_with_flags_that_run_takes(tmp_path):
    rig = write_near_rig(tmp_path, [world()], ring(2))
    done = rigpipe("doctor", rig, "--rate", 1e9)
    last = done.stdout.splitlines()[-1]
    assert done.returncode == 0 and "cannot keep up" in last and last.endswith("--size 480x240")
    flags = last.split("give: ")[1].split()
    assert rigpipe("run", rig, "--out", tmp_path / "out", "--workers", 1, *flags).returncode == 0
    assert (tmp_path / "out/panorama.mp4").exists()
