import re

import numpy as np
import pytest

from rigpipe import Rig
from rigpipe.geometry.coverage import grid_rays
from rigpipe.rig.blank_views import blank_view_warnings
from rigpipe.simulate.rig import fisheye, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.running import edit, rigpipe

LENS = fisheye((128, 96), 180)
FLAT = {"projection": "pinhole", "size": [64, 48], "fov": 60}
SPHERE = {"projection": "equirect", "size": [512, 256]}


def rig_of(folder, view, lens=(), **pose):
    camera = {"name": "back", "lens": {**LENS, **dict(lens)}, **(pose or {"yaw": 180})}
    document = {"camera": [camera], "view": [{"name": "v", "camera": "back", **view}]}
    return Rig.from_table(document, folder / "rig.toml")


@pytest.mark.parametrize(
    ("view", "lens", "said"),
    [
        ({**FLAT, "pitch": 10}, {}, "at yaw 180, pitch 0. .*rig's frame.* Give it yaw = 180."),
        ({**FLAT, "yaw": -180, "pitch": 80}, {"fov": 40}, "Give it pitch = 0."),
        (FLAT, {"center": [900, 48]}, "off its sensor"),
        (SPHERE, {"center": [900, 48]}, "off its sensor"),
        (SPHERE, {"focal": 36000}, "between its pixels"),
        ({"map": "off.npz"}, {}, "off.npz lies off the sensor"),
    ],
)
def test_a_blank_view_is_named_with_its_cause(tmp_path, view, lens, said):
    np.savez(tmp_path / "off.npz", mapx=[[np.nan, 5.0]], mapy=[[5.0, 100.0]])
    (warning,) = blank_view_warnings(rig_of(tmp_path, view, lens))
    assert re.search(f'rig.toml: view "v" sees nothing: .*{said}', warning)


def test_one_point_on_the_sensor_is_enough_for_a_ready_map(tmp_path):
    np.savez(tmp_path / "on.npz", mapx=[[np.nan, 100.0]], mapy=[[5.0, 5.0]])
    assert not blank_view_warnings(rig_of(tmp_path, {"map": "on.npz"}))


def test_it_agrees_with_projecting_every_pixel(tmp_path):
    random, outcomes = np.random.default_rng(0), []
    for _ in range(150):
        view = {**FLAT, "size": [300, 200], "fov": random.uniform(1, 170), "yaw": 0}
        lens = {"focal": 10 ** random.uniform(1.4, 4)}
        yaw, pitch = random.uniform(-1, 1, 2) * (120, 60)
        rig = rig_of(tmp_path, view, lens, yaw=yaw, pitch=pitch)
        pixels = rig.cameras[0].project(grid_rays(rig.views[0].projection))
        outcomes.append((np.abs(pixels - LENS["center"]) <= (64, 48)).all(axis=-1).any())
        assert outcomes[-1] != bool(blank_view_warnings(rig))
    assert 30 < sum(outcomes) < 120


def test_doctor_warns_until_its_advice_is_taken(tmp_path):
    views = [{"name": "v", "camera": "back", **FLAT, "pitch": 10}]
    rig = write_simulated_rig(tmp_path, smooth_scene(), cameras=2, size=(64, 64), views=views)
    assert re.search('warning .*"v" sees nothing.* yaw = 180', rigpipe("doctor", rig).stdout)
    edit(rig, "pitch = 10", "pitch = 10\nyaw = 180")
    assert "warning" not in rigpipe("doctor", rig).stdout
