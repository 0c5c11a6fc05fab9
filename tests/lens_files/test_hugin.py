import re
import subprocess

import numpy as np
import pytest

from rigpipe.geometry.views import Equirect
from rigpipe.lens_files.load import read_calibration
from tests.lens_files.optics import rays_within
from tests.lens_files.samples import HUGIN, saved
from tests.support import shared_data, tool


def assert_agrees_with_pano_trafo(text, folder):
    path = folder / "project.pto"
    path.write_text(re.sub(r"(?m)^p .*", "p f2 w7200 h3600 v360", text), encoding="utf-8")
    points = np.random.default_rng(0).uniform(0, 1, (3000, 2)) * (7199, 3599)
    rays = Equirect((7200, 3600)).rays(*points.T)
    for index, camera in enumerate(read_calibration(path)):
        answer = subprocess.run(
            [tool("pano_trafo"), "-r", path, str(index)],
            input="".join(f"{x} {y}\n" for x, y in points),
            capture_output=True,
            text=True,
            check=True,
            timeout=60,
        )
        theirs = np.array(answer.stdout.split(), float).reshape(-1, 2)
        ours = camera.lens.project(rays @ camera.rig_from_camera)
        seen = ((ours > 0) & (ours < camera.lens.size)).all(axis=1)
        assert seen.sum() > 200
        np.testing.assert_allclose(ours[seen], theirs[seen], atol=1e-3, rtol=0)


@pytest.mark.parametrize("size", ["w1500 h1000", "w1000 h1500"])
def test_every_projection_and_parameter(tmp_path, size):
    lines = [
        f'i {size} f{kind} v{fov} r25 p-35 y140 a0.01 b-0.03 c0.02 d40 e-25 g12 t-20 n"a.jpg"\n'
        for kind, fov in ((0, 110), (2, 220), (3, 150), (8, 140), (10, 200), (20, 180), (21, 190))
    ]
    assert_agrees_with_pano_trafo("p \n" + "".join(lines), tmp_path)


def test_links(tmp_path):
    assert_agrees_with_pano_trafo(HUGIN, tmp_path)


@pytest.mark.parametrize("name", ["brianbock_4cam", "gear360_sm-c200", "gear360_video3840"])
def test_real_projects(tmp_path, name):
    assert_agrees_with_pano_trafo(shared_data(f"calib/hugin/{name}.pto").read_text(), tmp_path)


@pytest.mark.parametrize("kind", ["f2", "f3"])
def test_two_lenses_in_one_frame_keep_to_their_halves(tmp_path, kind):
    left, right = read_calibration(saved(tmp_path, HUGIN.replace("f2 v", f"{kind} v")))
    assert (left.image, right.image) == ("caméra 1.jpg", "v2 y9.jpg")
    rays = rays_within(np.radians(120), 20_000)
    assert 990 < np.nanmax(left.lens.project(rays)[:, 0]) <= 999.5
    assert 999.5 <= np.nanmin(right.lens.project(rays)[:, 0]) < 1010
