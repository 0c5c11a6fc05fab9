from dataclasses import replace

import numpy as np
import pytest
import rawpy
import tifffile

from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame, Shading
from rigpipe.simulate.sensor import typical_info
from tests.support import PATTERNS

SAMPLES = np.random.default_rng(0).integers(0, 16384, (48, 64), dtype=np.uint16)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_libraw_reads_back_what_was_written(tmp_path, cfa):
    info = replace(typical_info(cfa, NoiseModel(1e-3, 2e-5)), black=(500, 510, 520, 530))
    path = tmp_path / "frame.dng"
    write_dng(path, RawFrame(SAMPLES, info))
    with rawpy.imread(str(path)) as raw:
        assert np.array_equal(raw.raw_image_visible, SAMPLES)
        cell = raw.raw_colors_visible[:2, :2]
        assert "".join("RGBG"[color] for color in cell.flat) == cfa
        y, x = divmod(cfa.index("R"), 2)
        in_rggb_order = cell[y, x], cell[y, 1 - x], cell[1 - y, x], cell[1 - y, 1 - x]
        assert tuple(raw.black_level_per_channel[color] for color in in_rggb_order) == info.black
        assert raw.white_level == info.white
        assert raw.camera_whitebalance[:3] == pytest.approx(info.white_balance, abs=1e-4)
        assert np.allclose(raw.color_matrix[:, :3], info.srgb_from_camera, atol=1e-3)
        shot = raw.other
        assert shot.iso_speed == info.iso
        light = shot.shutter_speed * shot.iso_speed / 100 / shot.aperture**2
        assert light == pytest.approx(info.exposure)
    with tifffile.TiffFile(path) as tiff:
        assert tiff.pages.first.tags[51041].value == (1e-3, 2e-5)


def test_eight_bit_samples_with_nothing_else_known(tmp_path):
    samples = (SAMPLES >> 6).astype(np.uint8)
    write_dng(tmp_path / "bare.dng", RawFrame(samples, FrameInfo("GBRG", (0, 0, 0, 0), 255)))
    with rawpy.imread(str(tmp_path / "bare.dng")) as raw:
        assert np.array_equal(raw.raw_image_visible, samples)
        assert raw.white_level == 255


def test_shading_and_exposure_tags_come_back(tmp_path):
    gains = np.random.default_rng(0).uniform(1, 2, (4, 3, 5)).astype(np.float32)
    stated = {"shading": Shading(gains, (-2, 1), (17, 25)), "baseline_exposure": -0.5}
    info = replace(typical_info("GBRG"), linear_limit=0.75, **stated)
    write_dng(tmp_path / "a.dng", RawFrame(SAMPLES, info))
    read = read_raw(tmp_path / "a.dng").info
    assert (read.baseline_exposure, read.linear_limit) == (-0.5, 0.75)
    assert np.array_equal(read.shading.gains, gains)
    assert (*read.shading.origin, *read.shading.step) == pytest.approx((-2, 1, 17, 25))
