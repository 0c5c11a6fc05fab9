from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigpipe import FrameInfo, NoiseModel
from rigpipe.output.options import OutputOptions
from rigpipe.pipeline.balance import ColorBalancer
from rigpipe.pipeline.settings import RunSettings
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of

BRIGHT = FrameInfo(
    "RGGB", (0, 0, 0, 0), 1023, (2.0, 1.0, 1.0), exposure=0.02, noise=NoiseModel(1e-4, 1e-6)
)
DARK = replace(BRIGHT, white_balance=(2.0, 1.0, 4.0), exposure=0.005)


def render_params(color="srgb", table=None, gain=1.0, **settings):
    lens = {"model": "equidistant", "size": [64, 64], "focal": 20}
    cameras = [{"name": name, "lens": lens, "source": name} for name in "ab"]
    cameras[1] |= {"gain": gain, "vignetting": {"curve": [-0.5], "radius": 32}}
    rig = Rig.from_table({"camera": cameras, "color": table or {}}, Path("rig.toml"))
    run = RunSettings(OutputOptions(color=color), **settings)
    return ColorBalancer(rig, sensors_of(rig), run).render_params({"a": BRIGHT, "b": DARK}).values()


def test_the_rig_has_one_white_balance_and_the_longest_exposure():
    a, b = render_params()
    assert a.frame.gains == pytest.approx((2, 1, 2)) and b.frame.gains == pytest.approx((8, 4, 8))
    assert a.frame.shading is None and b.frame.shading.gains.max() > 1.5


def test_the_rig_file_overrules_the_raws():
    a, b = render_params(table={"white_balance": [3, 2, 4], "equalize": False, "brightness": 1})
    assert a.frame.gains == b.frame.gains == pytest.approx((1.5, 1, 2))
    assert np.allclose(a.matrix, 2 * np.eye(3))


def test_no_camera_is_dimmed_since_its_clipped_highlights_would_turn_grey():
    a, b = render_params(table={"equalize": False}, gain=0.8)
    assert (a.frame.gains[1], b.frame.gains[1]) == pytest.approx((1.25, 1))


def test_sensor_colour_has_no_gain_of_any_kind():
    for params in render_params("sensor", {"brightness": 2}, gain=2.0):
        assert np.allclose(np.array(params.matrix) * params.frame.gains, np.eye(3))
        assert params.frame.shading is None and not params.frame.neutral_highlights


def test_one_flag_scales_the_noise_whether_measured_or_given():
    assert next(iter(render_params(denoise=2))).frame.noise == NoiseModel(4e-4, 4e-6)
    assert next(iter(render_params(noise=0.5, denoise=0.5))).frame.noise == NoiseModel(0, 0.0625)
