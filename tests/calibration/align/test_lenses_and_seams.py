import numpy as np
import pytest

from rigpipe.calibration.align.align import align_rig
from rigpipe.calibration.align.command import warning_lines
from rigpipe.calibration.align.frames import CameraFrames, ReducedFrame
from rigpipe.calibration.circles import find_circles
from rigpipe.raw.formats.decode import read_raw
from tests.calibration.init.cards import circle, first_rig, save, world


def test_cut_circles_are_found_and_no_pixel_of_the_other_lens_is_sampled(tmp_path):
    halves = [circle(yaw, radius=86) for yaw in (0, 180)]
    save(tmp_path / "in/a.dng", np.hstack(halves))
    save(tmp_path / "dark.dng", np.hstack([halves[0], 0 * halves[1]]))
    front, back = first_rig(tmp_path, tmp_path / "in")[0].cameras
    assert (*front.lens.center, *back.lens.center) == pytest.approx(
        (79.5, 79.5, 239.5, 79.5), abs=0.2
    )
    raws = [read_raw(tmp_path / name) for name in ("in/a.dng", "dark.dng")]
    lit, dark = (ReducedFrame.of(raw).seen_by(front, raw) for raw in raws)
    assert np.array_equal(lit.grey, dark.grey) and np.array_equal(lit.colours, dark.colours, True)
    own = CameraFrames.of(front, {0: lit}, find_circles([ReducedFrame.of(raws[0]).grey], 1))
    assert own.sees(np.array([[(158, 80), (160, 80)]])).tolist() == [[True, False]]


def test_a_bare_horizon_aligns_two_lenses_roughly_and_says_so(tmp_path):
    sea = world(detail=0)
    halves = [circle(0, 0, 0, sea, 256), circle(180, 0, 1.5, sea, 256)]
    save(tmp_path / "a.dng", np.hstack(halves))
    alignment = align_rig(first_rig(tmp_path)[0])
    back = alignment.after.cameras[1]
    assert (abs(back.yaw), back.pitch, back.roll) == pytest.approx((180, 0, 1.5), abs=0.3)
    assert alignment.groups == [[0, 1]] and 'ROUGH: "back"' in warning_lines(alignment)[0]


@pytest.mark.parametrize("terms", [(-0.03, -0.03, -0.03), (0, -0.04, 0)])
def test_like_lenses_share_a_curve_unless_the_overlaps_differ(tmp_path, terms):
    scene = world(sky=False)
    for number, k in enumerate(terms):
        save(tmp_path / f"cam{number}.dng", circle(120 * number, scene=scene, side=200, k=k))
    lenses = [camera.lens for camera in align_rig(first_rig(tmp_path)[0]).after.cameras]
    assert (len({tuple(np.round([*lens.focal, *lens.k], 9)) for lens in lenses}) == 1) == (
        len(set(terms)) == 1
    )
    for lens, k in zip(lenses, terms, strict=True):
        rim = np.radians(97.5)
        radius = lens.project([np.sin(1), 0, np.cos(1)])[0] - lens.center[0]
        assert radius == pytest.approx(96 * (1 + k) / (rim + k * rim**3), abs=0.5)
