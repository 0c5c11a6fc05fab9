import cv2
import numpy as np
import pytest

from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.rgb import encode
from rigpipe.render.encoding.yuv_encoding import encode_yuv

MATRIX = np.array([[1.8, -0.7, -0.1], [-0.2, 1.5, -0.3], [0.05, -0.55, 1.5]])
TOPS = {np.uint8: 255, np.uint16: 65535, np.float16: 1}


def srgb(x):
    return np.where(x <= 0.0031308, 12.92 * x, 1.055 * x ** (1 / 2.4) - 0.055)


def greys(values, color, dtype):
    out = np.empty((1, len(values), 3), dtype)
    encode(np.tile(np.float32(values), (3, 1, 1)), None, np.eye(3), color, out)
    return out[0, :, 0]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_curve_is_srgbs(dtype):
    values = np.linspace(0, 1, 500_001, dtype=np.float32) ** 2
    encoded = greys(values, "srgb", dtype)
    assert np.abs(encoded - srgb(np.float64(values)) * TOPS[dtype]).max() < 0.7
    assert (encoded[0], encoded[-1]) == (0, TOPS[dtype])


def test_linear_integers_survive():
    np.testing.assert_array_equal(
        greys(np.arange(65536) / 65535, "linear", np.uint16), range(65536)
    )


def test_halves_round_as_numpy_does():
    every = np.arange(0x7C00, dtype=np.uint16).view(np.float16)
    between = np.float32(np.exp(np.random.default_rng(0).uniform(-20, 11, 20_000)))
    for values in (every, between):
        np.testing.assert_array_equal(greys(values, "linear", np.float16), np.float16(values))


@pytest.mark.parametrize("dtype", TOPS)
@pytest.mark.parametrize("color", ["srgb", "linear", "sensor"])
def test_a_masked_part_of_larger_planes_into_part_of_a_view(dtype, color):
    random = np.random.default_rng(0)
    planes = random.uniform(-0.1, 1.3, (3, 40, 48)).astype(np.float32)
    seen, view = random.random((21, 37)) < 0.8, np.full((30, 50, 3), 7, dtype)
    seen[:5] = True
    encode(planes, seen, MATRIX, color, view[2:23, 3:40])

    expected = np.einsum("ij,jyx->yxi", MATRIX, planes[:, :21, :37]) * seen[..., None]
    expected = expected.clip(0, None if dtype == np.float16 else 1)
    expected = (srgb(expected) if color == "srgb" else expected) * TOPS[dtype]
    tolerance = 2e-3 if dtype == np.float16 else 0.8
    np.testing.assert_allclose(view[2:23, 3:40], expected, rtol=0, atol=tolerance)
    view[2:23, 3:40] = 7
    assert (view == 7).all()


@pytest.mark.parametrize("dtype", TOPS)
def test_numbers_that_are_not_finite(dtype):
    encoded = greys([np.nan, -np.inf, np.inf, 3e38] * 9, "linear", dtype)
    top = 65504 if dtype == np.float16 else TOPS[dtype]
    assert encoded.tolist() == [0, 0, top, top] * 9


@pytest.mark.parametrize(
    ("planes", "seen"), [((3, 7, 8), (8, 8)), ((2, 8, 8), (8, 8)), ((3, 8, 8), (8, 7))]
)
def test_shapes_are_checked_before_the_kernel(planes, seen):
    out = np.empty((8, 8, 3), np.uint8)
    with pytest.raises(ValueError, match="not"):
        encode(np.zeros(planes, np.float32), np.ones(seen, bool), MATRIX, "srgb", out)


def rolled_off(rgb, color="linear", dtype=np.uint16):
    out = np.empty((1, len(rgb), 3), dtype)
    encode(np.float32(rgb).T[:, None], None, np.eye(3), color, out, roll_off=True)
    return out[0] / TOPS[dtype]


@pytest.mark.parametrize("dtype", TOPS)
def test_the_filmic_curve_is_the_manuals(dtype):
    x = np.append(np.linspace(0, 8, 2001), [1e6, 1e30, np.inf])
    expected = srgb(np.where(x < 0.5, x, 1 - 0.5 / (1 + (x.clip(0, 1e6) - 0.5) / 8) ** 16))
    errors = rolled_off(np.column_stack([x] * 3), "srgb", dtype) - expected[:, None]
    assert np.abs(errors).max() < (5e-4 if dtype == np.float16 else 0.8 / TOPS[dtype])


def test_filmic_leaves_mid_tones_and_holds_hue():
    rgb = np.random.default_rng(0).random((5000, 3), np.float32) ** 2 * 2
    rolled, plain = rolled_off(rgb), rgb.max(axis=1) <= 0.5
    assert np.abs(rolled - rgb)[plain].max() < 0.51 / 65535
    hues = [cv2.cvtColor(np.float32([each]), cv2.COLOR_RGB2HSV)[0, :, 0] for each in (rgb, rolled)]
    assert np.abs((hues[0] - hues[1] + 180) % 360 - 180).max() < 1  # degrees, in 16 bits


@pytest.mark.parametrize("color", [(0.6, 0.8, 1.4), (1, 0.5, 0.1), (1, 1, 0.9)])
def test_under_filmic_each_channel_rises_and_ends_white(color):
    assert (np.diff(rolled_off(np.outer(np.linspace(0.1, 2, 100), color)), axis=0) > 0).all()
    assert rolled_off([np.multiply(color, 100)]).min() == 1


@pytest.mark.parametrize("width", [32, 42])
def test_video_has_the_same_filmic_curve(width):
    planes = np.random.default_rng(0).uniform(-0.1, 3, (3, 8, width)).astype(np.float32)
    rgb, picture = np.empty((8, width, 3), np.uint16), yuv.blank((width, 8), yuv.FORMAT)
    encode(planes, None, MATRIX, "srgb", rgb, roll_off=True)
    encode_yuv(planes, np.float32(MATRIX), yuv.planes(picture), (0, 0, width, 8), roll_off=True)
    luma = 16 + 219 * rgb.astype(float) @ (0.2126, 0.7152, 0.0722) / 65535
    assert np.abs(yuv.planes(picture)[0] - luma).max() < 0.6
