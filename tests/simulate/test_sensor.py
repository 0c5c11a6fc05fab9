from dataclasses import replace

import numpy as np
import pytest
import rawpy

from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import NoiseModel, RawFrame
from rigpipe.simulate.rig import camera_rays, fisheye
from rigpipe.simulate.sensor import read_out, render_mosaic, typical_info
from tests.support import PATTERNS

SIZE, COLOR = (64, 48), (0.5, 0.3, 0.1)
RAYS_OF = camera_rays(fisheye(SIZE), (0, 0, 0))


def plain(rays):
    return np.broadcast_to(np.float32(COLOR), rays.shape)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_libraw_develops_the_scenes_colour(tmp_path, cfa):
    info = replace(typical_info(cfa), black=(1000, 1010, 1030, 1060))
    samples = read_out(render_mosaic(plain, RAYS_OF, SIZE, info), info, None, None)
    write_dng(tmp_path / "frame.dng", RawFrame(samples, info))
    with rawpy.imread(str(tmp_path / "frame.dng")) as raw:
        rgb = raw.postprocess(
            gamma=(1, 1),
            no_auto_bright=True,
            use_camera_wb=True,
            output_bps=16,
            adjust_maximum_thr=0,
        )
    assert np.allclose(rgb[24, 32] / 65535, COLOR, atol=3e-3)
    assert not rgb[:4, :4].any()


def test_gain_and_vignetting_scale_the_light():
    full = render_mosaic(plain, RAYS_OF, SIZE, typical_info())
    dim = render_mosaic(
        plain, RAYS_OF, SIZE, typical_info(), gain=0.5, vignetting=lambda p: p[..., 0] / 64
    )
    assert np.allclose(dim, full * 0.5 * np.arange(64) / 64)


@pytest.mark.parametrize("level", [0.0, 0.1, 0.7])
def test_noise_has_the_models_variance_and_goes_below_black(level):
    info, clean = typical_info(), np.full((300, 300), level, np.float32)
    samples = read_out(clean, info, NoiseModel(2e-3, 1e-4), np.random.default_rng(0))
    signal = (samples - info.black[0]) / (info.white - info.black[0])
    assert signal.mean() == pytest.approx(level, abs=1e-3)
    assert signal.var() == pytest.approx(2e-3 * level + 1e-4, rel=0.03)
