from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigpipe import FrameInfo, NoiseModel
from rigpipe.methods.base import Crop
from rigpipe.methods.preprocessing import preprocess
from rigpipe.raw.formats.decode import read_raw
from rigpipe.render.balance import ColorBalancer
from rigpipe.render.settings import RenderSettings
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import sensors_of
from tests.raw.colors import MATRIX_D65, TWO_MATRICES, camera_from_srgb
from tests.raw.dngs import CAMERA_FROM_XYZ, build_dng

BRIGHT = FrameInfo(
    "RGGB", (0, 0, 0, 0), 1023, (2.0, 1.0, 1.0), exposure=0.02, noise=NoiseModel(1e-4, 1e-6)
)
DARK = replace(BRIGHT, white_balance=(2.0, 1.0, 4.0), exposure=0.005)


def balancer(color="srgb", table=None, gain=1.0, **settings):
    lens = {"model": "equidistant", "size": [64, 64], "focal": 20}
    cameras = [{"name": name, "lens": lens, "source": name} for name in "ab"]
    cameras[1] |= {"gain": gain, "vignetting": {"curve": [-0.5], "radius": 32}}
    rig = Rig.from_table({"camera": cameras, "color": table or {}}, Path("rig.toml"))
    run = RenderSettings(color=color, **settings)
    return ColorBalancer(rig, sensors_of(rig), run)


def camera_params(*arguments, a=BRIGHT, b=DARK, **settings):
    return balancer(*arguments, **settings).camera_params({"a": a, "b": b}).values()


def test_the_rig_has_one_white_balance_and_the_longest_exposure():
    a, b = camera_params()
    assert a.frame.gains == pytest.approx((2, 1, 2)) and b.frame.gains == pytest.approx((8, 4, 8))
    assert a.frame.shading is None and b.frame.shading.gains.max() > 1.5


def test_the_rig_file_overrules_the_raws():
    a, b = camera_params(table={"white_balance": [3, 2, 4], "equalize": False, "brightness": 1})
    assert a.frame.gains == b.frame.gains == pytest.approx((1.5, 1, 2))
    assert np.allclose(a.matrix, 2 * np.eye(3))


def test_no_camera_is_dimmed_since_its_clipped_highlights_would_turn_grey():
    a, b = camera_params(table={"equalize": False}, gain=0.8)
    assert (a.frame.gains[1], b.frame.gains[1]) == pytest.approx((1.25, 1))


def test_sensor_colour_has_no_gain_of_any_kind():
    for params in camera_params("sensor", {"brightness": 2}, gain=2.0):
        assert np.allclose(np.array(params.matrix) * params.frame.gains, np.eye(3))
        assert params.frame.shading is None and not params.frame.neutral_highlights


def test_one_flag_scales_the_noise_whether_measured_or_given():
    assert next(iter(camera_params(denoise=2))).frame.noise == NoiseModel(4e-4, 4e-6)
    assert next(iter(camera_params(noise=0.5, denoise=0.5))).frame.noise == NoiseModel(0, 0.0625)


@pytest.fixture
def dng_info(tmp_path):
    def read(camera, **tags):
        return read_raw(
            build_dng(tmp_path / "a.dng", AsShotNeutral=camera.sum(axis=1), **tags)
        ).info

    return read


def assert_undoes(params, camera):
    whole = np.multiply(params.matrix, params.frame.gains) @ camera
    np.testing.assert_allclose(whole, np.eye(3), atol=5e-3)


def test_the_matrix_follows_the_balance_that_is_used(dng_info):
    warm, cool = (dng_info(camera_from_srgb(kelvin), **TWO_MATRICES) for kelvin in (2856, 6504))
    a, b = camera_params(a=warm, b=cool)
    assert (a.frame.gains, a.matrix) == (b.frame.gains, b.matrix)
    camera = camera_from_srgb(4000)
    for params in camera_params(a=warm, b=cool, table={"white_balance": [*1 / camera.sum(axis=1)]}):
        assert_undoes(params, camera)


def test_a_matrix_that_a_program_puts_in_a_dngs_info_is_used(dng_info):
    own = (1.2, -0.1, -0.1), (0, 1, 0), (0, 0, 1)
    info = replace(dng_info(camera_from_srgb(4000), **TWO_MATRICES), srgb_from_camera=own)
    assert [params.matrix for params in camera_params(a=info, b=info)] == [own] * 2


def test_unlike_sensors_share_a_white_and_not_its_multipliers(dng_info):
    other = CAMERA_FROM_XYZ.reshape(3, 3)
    cameras = camera_from_srgb(4000, MATRIX_D65), camera_from_srgb(4000, other)
    a, b = dng_info(cameras[0], ColorMatrix1=MATRIX_D65), dng_info(cameras[1], ColorMatrix1=other)
    for params, camera in zip(camera_params(a=a, b=b), cameras, strict=True):
        assert_undoes(params, camera)
    # If each had a white of its own, grey would still come out alike in both.
    a = dng_info(camera_from_srgb(5003, MATRIX_D65), ColorMatrix1=MATRIX_D65)
    first, second = (
        np.multiply(params.matrix, params.frame.gains) @ camera.sum(axis=1)
        for params, camera in zip(camera_params(a=a, b=b), cameras, strict=True)
    )
    np.testing.assert_allclose(first / first[1], second / second[1], atol=1e-3)


def test_baseline_exposure_is_added_whether_or_not_exposures_are_evened():
    b = replace(BRIGHT, baseline_exposure=2)
    for table in {}, {"equalize": False}:
        assert [p.frame.gains[1] for p in camera_params(table=table, b=b)] == pytest.approx([1, 4])
    assert [params.frame.gains[1] for params in camera_params("sensor", b=b)] == [1, 1]


def test_a_ramp_past_the_linear_limit_stays_grey_and_keeps_its_scale():
    light = np.tile(np.linspace(0.1, 2.5, 256), (16, 1))
    seen = light * np.tile([[0.5, 1], [1, 0.7]], (8, 128))
    bent = np.where(seen < 0.7, seen, 0.7 + 0.1 * np.tanh((seen - 0.7) / 0.1))
    info = FrameInfo("RGGB", (64,) * 4, 1064, (2, 1, 1 / 0.7), linear_limit=0.7)
    params, _ = camera_params(a=info, b=info)
    mosaic, _ = preprocess(Crop(np.float32(64 + 1000 * bent), (0, 0)), params.frame)
    np.testing.assert_allclose(
        mosaic[4:-4, 4:-4], 2 * bent[4:-4:2, 4:-4:2].repeat(2, 0).repeat(2, 1), atol=0.03
    )
    np.testing.assert_allclose(mosaic[4:-4, 4:128], light[4:-4, 4:128], atol=0.02)


def test_detail_gains_help_the_solver_and_never_colour_a_picture():
    info = replace(BRIGHT, white_balance=None, detail_gains=(2, 1, 1.5))
    params, _ = camera_params("sensor", a=info, b=info)
    assert params.frame.gains == (2, 1, 1.5)
    stated = replace(info, white_balance=(3, 1, 1.2))  # as a DNG of the same samples would
    assert next(iter(camera_params("sensor", a=stated, b=stated))) == params
    assert np.allclose(np.array(params.matrix) * params.frame.gains, np.eye(3))
    assert [p.frame.gains for p in camera_params(a=info, b=info)] == [(1, 1, 1)] * 2
