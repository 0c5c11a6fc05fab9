import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import FrameInfo, RawFrame, Shading, sites
from rigpipe.raw.sensor.preview import preview
from rigpipe.raw.shading import combine
from rigpipe.rig.vignetting import Vignetting, vignetting_shading
from tests.raw.dngs import gain_map, make_dng, opcode_list
from tests.support import PATTERNS

SHAPE, CENTER, RADIUS = (1000, 1101), (560.5, 490.0), 480
Y, X = np.indices(SHAPE)
SQUARED = ((X - CENTER[0]) ** 2 + (Y - CENTER[1]) ** 2) / RADIUS**2
INSIDE = SQUARED < 1
FLAT = Vignetting(flat="flat.dng")


def gains(shading, x=X[::3, ::3], y=Y[::3, ::3]):
    at = [(y - shading.origin[1]) / shading.step[1], (x - shading.origin[0]) / shading.step[0]]
    return np.array([map_coordinates(g, at, order=1, mode="nearest") for g in shading.gains])


def worst_error(shading, brightness):
    return np.abs(gains(shading) * brightness[..., ::3, ::3] - 1)[:, INSIDE[::3, ::3]].max()


def assert_tame(shading):
    assert max(shading.step) <= 32 and shading.gains.dtype == np.float32
    assert 0.5 < shading.gains.min() <= shading.gains.max() < 6
    for axis in (1, 2):
        assert np.abs(np.diff(np.log(shading.gains), axis=axis)).max() < 0.35


def flat_field(cfa="RGGB", exposure=0.7):
    """Each colour falls off in its own way, and one side is darker."""
    falls = np.array([0.5, 0.4, 0.4, 0.3])[:, None, None]
    brightness = (1 - falls * SQUARED) * (1 + 0.1 * (X - CENTER[0]) / RADIUS)
    light, random = np.empty(SHAPE), np.random.default_rng(0)
    for (x, y), plane, tint in zip(sites(cfa), brightness, (0.5, 1, 1, 0.6), strict=True):
        light[y::2, x::2] = (plane * INSIDE)[y::2, x::2] * tint * exposure
    samples = (random.poisson(light * 3839) + 256).clip(0, 4095).astype(np.uint16)
    samples.flat[random.integers(0, samples.size, 200)] = 4095
    return samples, brightness


def test_a_curve_is_undone_inside_the_circle_and_held_outside(tmp_path):
    vignetting = Vignetting(curve=(-0.3, -0.15), radius=RADIUS)  # negative in the corners
    shading = vignetting_shading(vignetting, tmp_path, CENTER, SHAPE, INSIDE, None)
    assert worst_error(shading, 1 - 0.3 * SQUARED - 0.15 * SQUARED**2) < 0.01
    assert_tame(shading)


def test_gains_are_bounded(tmp_path):
    vignetting = Vignetting(curve=(-3,), radius=100)
    assert vignetting_shading(vignetting, tmp_path, CENTER, SHAPE, None, None).gains.max() == 16


@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_flat_is_undone_for_each_colour(tmp_path, cfa):
    samples, brightness = flat_field(cfa)
    make_dng(tmp_path / "flat.dng", samples, cfa, BlackLevel=256)
    shading = vignetting_shading(FLAT, tmp_path, CENTER, SHAPE, INSIDE, None)
    assert worst_error(shading, brightness) < 0.015
    assert_tame(shading)


def test_a_headerless_flat(tmp_path):
    samples, brightness = flat_field()
    samples.tofile(tmp_path / "flat.raw")
    layout = Layout(size=SHAPE[::-1], cfa="RGGB", packing="u16", black=256, white=4095)
    shading = vignetting_shading(
        Vignetting(flat="flat.raw"), tmp_path, CENTER, SHAPE, INSIDE, layout
    )
    assert worst_error(shading, brightness) < 0.015


def test_what_a_gain_map_corrects_is_not_corrected_twice(tmp_path):
    samples = (2000 / (1 + (X + 0.5) / SHAPE[1])).round().astype(np.uint16)
    opcodes = opcode_list(gain_map([[1, 2], [1, 2]], (0, 0, *SHAPE)))
    make_dng(tmp_path / "flat.dng", samples, OpcodeList2=opcodes)
    shading = vignetting_shading(FLAT, tmp_path, CENTER, SHAPE, None, None)
    np.testing.assert_allclose(shading.gains, 1, atol=0.005)


@pytest.mark.parametrize(
    ("exposure", "shape", "cause"),
    [(2, SHAPE, "clipped"), (0.002, SHAPE, "too dark"), (0.5, (500, 550), "1101x1000")],
)
def test_unusable_flats(tmp_path, exposure, shape, cause):
    make_dng(tmp_path / "flat.dng", flat_field(exposure=exposure)[0], BlackLevel=256)
    with pytest.raises(InputError, match=cause):
        vignetting_shading(FLAT, tmp_path, CENTER, shape, INSIDE, None)


@pytest.mark.parametrize(
    "table", [{}, {"curve": [-0.2]}, {"flat": "a", "radius": 9}, {"flat": "a", "curve": [1]}]
)
def test_a_curve_with_its_radius_or_a_flat(table):
    with pytest.raises(InputError, match="radius"):
        validate(Vignetting, table, "rig.toml")


def random_shading(rows, columns, origin, step):
    values = np.random.default_rng(rows).uniform(1, 1.2, (4, rows, columns))
    return Shading(values.astype(np.float32), origin, step)


def test_combined_gains_multiply():
    a = random_shading(6, 7, (-0.5, -0.5), (183.5, 200))
    b = random_shading(9, 12, (100, 300), (32, 32))
    for first, second in ((a, b), (b, a), (a, a)):
        product = gains(first) * gains(second)
        np.testing.assert_allclose(gains(combine(first, second)), product, rtol=0.012)
    assert combine(a, None) is combine(None, a) is a and combine(None, None) is None


@given(st.integers(-200, 900), st.integers(-200, 900), st.integers(1, 150), st.integers(1, 150))
def test_a_window_gives_the_same_gains(left, top, width, height):
    whole = random_shading(20, 24, (-0.5, 7), (31.7, 32))
    part = Shading(*vars(whole.grid.window(left, top, width, height)).values())
    y, x = np.mgrid[top : top + height, left : left + width]
    np.testing.assert_allclose(gains(part, x, y), gains(whole, x, y), rtol=1e-6)
    assert 2 <= min(part.gains.shape[1:]) <= max(part.gains.shape[1:]) <= 7


@pytest.mark.parametrize("cfa", PATTERNS)
def test_a_preview_is_balanced_and_shaded(cfa):
    cell = np.reshape([{"R": 200, "G": 300, "B": 150}[letter] for letter in cfa], (2, 2))
    samples = np.tile(cell, (9, 11))[:17, :21].astype(np.uint16)
    samples[:2, :2] = 1100
    shading = Shading(np.full((4, 2, 2), 1.5, np.float32), (0, 0), (32, 32))
    rgb = preview(RawFrame(samples, FrameInfo(cfa, (100,) * 4, 1100, (3, 1, 2), shading=shading)))
    expected = np.full((8, 10, 3), (0.45, 0.3, 0.15), np.float32)
    expected[0, 0] = 1
    np.testing.assert_allclose(rgb, expected, rtol=1e-6, strict=True)
