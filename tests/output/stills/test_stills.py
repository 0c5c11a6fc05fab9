import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st

from rigpipe.output.metadata.tags import DESCRIPTIONS, icc_profile
from rigpipe.output.stills.files import write_still
from tests.output.rigs import exif, read, run

DTYPES = {"png": np.uint16, "tiff": np.uint16, "jpg": np.uint8, "exr": np.float16}


def noise(shape, seen=0.7, seed=0):
    random = np.random.default_rng(seed)
    alpha = random.random((shape[0], shape[1] // 20 + 1)).repeat(20, axis=1)[:, : shape[1]] < seen
    return random.integers(0, 65536, (*shape, 3), np.uint16) * alpha[..., None], alpha


@pytest.mark.parametrize("suffix", ["png", "tiff"])
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 90)),
    seen=st.sampled_from([0, 0.4, 0.95, 1]),
    seed=st.integers(0, 99),
)
@example(shape=(131, 2051), seen=0.5, seed=0)  # several strips, the last one short
@example(shape=(131, 2051), seen=1, seed=0)
def test_lossless_formats_keep_every_bit(tmp_path_factory, suffix, shape, seen, seed):
    path = tmp_path_factory.getbasetemp() / f"exact.{suffix}"
    pixels, alpha = noise(shape, seen, seed)
    write_still(path, pixels, alpha, "linear")
    expected = np.dstack([pixels, alpha * np.uint16(65535)])
    assert np.array_equal(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., [2, 1, 0, 3]], expected)
    if suffix == "tiff":
        assert np.array_equal(tifffile.imread(path), expected)


@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_ffmpeg_reads_them_and_unseen_pixels_cost_little(tmp_path, suffix):
    pixels, alpha = noise((300, 640), seen=1)
    pixels[:, 320:], alpha[:, 320:] = 0, False
    paths = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for path in paths:
        write_still(path, pixels, alpha, "srgb")
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert paths[0].stat().st_size < 0.53 * 8 * alpha.size
    raw = run("ffmpeg", "-i", paths[0], "-f", "rawvideo", "-pix_fmt", "rgba64le", "-")
    assert np.array_equal(np.frombuffer(raw, "<u2").reshape(300, 640, 4)[..., :3], pixels)


def test_exr_keeps_values_above_white(tmp_path):
    import OpenEXR

    pixels, alpha = noise((33, 47))
    halves = (pixels / 1000).astype(np.float16)
    write_still(tmp_path / "a.exr", halves, alpha, "linear")
    rgb, seen = read(tmp_path / "a.exr")
    assert np.array_equal(rgb, halves) and np.array_equal(seen, alpha)
    red_and_green = OpenEXR.File(str(tmp_path / "a.exr")).header()["chromaticities"][:4]
    assert red_and_green == pytest.approx((0.64, 0.33, 0.3, 0.6))


def test_jpeg_keeps_the_order_of_colours(tmp_path):
    pixels = np.full((16, 16, 3), (200, 100, 30), np.uint8)
    write_still(tmp_path / "a.jpg", pixels, np.ones((16, 16), bool), "srgb")
    assert np.abs(255 * read(tmp_path / "a.jpg")[0] - pixels).max() < 2


@pytest.mark.parametrize("color", DESCRIPTIONS)
@pytest.mark.parametrize("suffix", ["png", "tiff", "jpg"])
def test_images_say_their_colour_space(tmp_path, suffix, color):
    pixels, alpha = noise((20, 40))
    write_still(tmp_path / f"a.{suffix}", pixels.astype(DTYPES[suffix]), alpha, color)
    tags = exif(tmp_path / f"a.{suffix}")
    assert tags["Validate"] == "OK"
    assert tags["Description"] == DESCRIPTIONS[color]
    assert "ProjectionType" not in tags
    if suffix == "png":
        assert tags["Gamma"] == (2.2 if color == "srgb" else 1)
        assert ("SRGBRendering" in tags) == (color == "srgb")
    if (suffix, color) != ("png", "srgb"):
        assert tags.get("ProfileDescription") == (
            (color != "sensor" and DESCRIPTIONS[color]) or None
        )


@pytest.mark.parametrize(
    ("color", "expected"), [("srgb", (128, 64, 200)), ("linear", (188, 137, 229))]
)
def test_a_colour_engine_reads_the_profiles_rightly(color, expected):
    import io

    from PIL import Image, ImageCms

    ours = ImageCms.ImageCmsProfile(io.BytesIO(icc_profile(color)))
    patch = Image.new("RGB", (1, 1), (128, 64, 200))
    shown = ImageCms.profileToProfile(patch, ours, ImageCms.createProfile("sRGB"))
    assert shown.getpixel((0, 0)) == pytest.approx(expected, abs=1)
