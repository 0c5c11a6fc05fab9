"""Takes bright scenes from raws to pictures, in this process."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rigpipe.nodes.launch.options import RunOptions

from rigpipe import FrameInfo, RawFrame, Rig
from rigpipe.pipeline.run_json import RunJson
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.render.encoding import yuv
from rigpipe.simulate.rig import fisheye, write_simulated_rig
from tests.methods.captures import mosaic
from tests.rendering import job_of, pixels_of

INFO = FrameInfo("RGGB", (256.0,) * 4, 16383.0, (2.0, 1.0, 1 / 0.7))
GREY, SKY = (1, 1, 1), (0.6, 0.8, 1.4)
RIG = """
[[camera]]
name = "a"
source = "000000.dng"
lens = { model = "pinhole", size = [160, 32], focal = 200 }

[[view]]
name = "a"
camera = "a"
projection = "pinhole"
size = [160, 32]
fov = 43.60282
"""


def ramp_rig(folder, start, end, color, clips_at=1.0):
    """Returns a rig whose view is its sensor, and the light along a row."""
    light = np.outer(np.linspace(start, end, 160), color)
    seen = mosaic(np.repeat((light / INFO.white_balance).T[:, None], 32, axis=1)).clip(0, clips_at)
    write_dng(folder / "000000.dng", RawFrame(np.rint(256 + 16127 * seen).astype(np.uint16), INFO))
    (folder / "rig.toml").write_text(RIG)
    return folder / "rig.toml", light[8:-8]


def pictures(rig, options):
    return pixels_of(job_of(rig, replace(options, noise="0").settings_in(rig.parent)))


def row(rig, **flags):
    pixels = pictures(rig, RunOptions(**flags))["a"][16, 8:-8]
    return pixels.astype(float) / (65535 if pixels.dtype == np.uint16 else 1)


def srgb(x):
    return 1.055 * x ** (1 / 2.4) - 0.055


@pytest.mark.parametrize("method", ["fast", "best", "paper", "realtime"])
def test_a_ramp_stays_neutral_on_a_sensor_that_stops_early(tmp_path, method):
    rgb = row(ramp_rig(tmp_path, 0.1, 2.5, GREY, 0.83)[0], method=method)
    assert np.ptp(rgb, axis=1).max() < 2 / 255 and rgb[-1].min() > 0.97


@pytest.mark.parametrize("scene", [(0.3, 0.96, SKY), (0.3, 1.28, GREY)])
def test_a_bright_sky_keeps_its_detail_and_its_mid_tones(tmp_path, scene):
    rig, light = ramp_rig(tmp_path, *scene)
    rgb, mid_tones = row(rig), light.max(axis=1) < 0.5
    assert (np.diff(rgb[::4], axis=0) > 0).all() and rgb.max() < 0.99
    assert np.abs(rgb - srgb(light))[mid_tones].max() < 0.002
    assert np.abs(row(rig, tone="clip") - srgb(light.clip(0, 1))).max() < 0.005


@pytest.mark.parametrize("scene", [(0.4, 0.96, SKY), (0.5, 1.9, GREY)])
def test_linear_light_has_no_curve_and_is_not_cut(tmp_path, scene):
    pytest.importorskip("OpenEXR")
    rig, light = ramp_rig(tmp_path, *scene)
    assert np.abs(row(rig, format="exr", tone="filmic") / light - 1).max() < 0.015


def test_sensor_colour_has_no_curve_and_nothing_rebuilt(tmp_path):
    rig, light = ramp_rig(tmp_path, 0.5, 1.9, GREY)
    expected = (light / INFO.white_balance).clip(0, 1)
    assert np.abs(row(rig, color="sensor", tone="filmic") - expected).max() < 0.01


@pytest.mark.parametrize("flags", [{}, {"tone": "clip"}, {"color": "linear"}])
def test_a_folder_from_before_tone_resumes_with_its_highlights_cut(tmp_path, flags):
    rig, light = ramp_rig(tmp_path, 0.4, 0.96, SKY)
    rig.write_text(RIG + "[color]\nbrightness = -1\n")
    options = RunOptions(**flags)
    stored = RunJson(Rig.load(rig), options.settings(), tmp_path)
    stored.write()
    stored.close()
    assert options.settings_in(tmp_path) == options.settings()

    stated = json.loads(stored.path.read_text())
    del stated["--tone"]
    stored.path.write_text(json.dumps(stated))
    resumed, cut = options.settings_in(tmp_path), light.clip(0, 1) / 2
    assert RunJson(Rig.load(rig), resumed, tmp_path).differences() == []
    assert np.abs(row(rig, **flags) - (cut if "color" in flags else srgb(cut))).max() < 0.003
    assert not replace(options, overwrite=True).settings_in(tmp_path).render.cut_highlights


@pytest.mark.parametrize(("tone", "kind"), [("clip", "png"), ("filmic", "png"), ("filmic", "mp4")])
def test_clipped_white_stays_white_across_a_seam_with_gains(tmp_path, tone, kind):
    if kind == "mp4":
        pytest.importorskip("av")

    def stripes(rays):  # at right angles to the seam, so that its gains reach the blown ones
        blown = np.sin(6 * np.arctan2(rays[..., 0], rays[..., 1])) < 0
        return np.where(blown[..., None], 9, np.full(rays.shape, 0.1, np.float32))

    how = {"cameras": 2, "size": (128, 128), "lens": fisheye((128, 128), 208)}
    rig = write_simulated_rig(tmp_path, stripes, gains=[1, 5], **how)
    options = RunOptions(tone=tone, format=kind, only_panorama=True, parallax=False)
    picture = pictures(rig, options)["panorama"]
    rgb = yuv.as_rgb(picture) / 255 if kind == "mp4" else picture / 65535
    # The seam crosses the middle of a blown stripe at 75° from the zenith.
    height, width = rgb.shape[:2]
    across = rgb[height * 75 // 180, width * 3 // 4 - 20 : width * 3 // 4 + 20]
    assert across.min() > (0.999 if tone == "clip" else 0.96)
    assert np.ptp(across, axis=1).max() < 1.5 / 255
