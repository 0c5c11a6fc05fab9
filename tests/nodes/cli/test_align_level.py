import functools
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import typer
from rigpipe.nodes.cli.align import align
from scipy.spatial.transform import Rotation

from rigpipe.calibration.align.align import align_rig
from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import fisheye
from rigpipe.simulate.scene import panorama_scene
from rigpipe.simulate.street import street_panorama
from tests.calibration.align.rigs import SIZE, blank_scene, pose_errors, simulated
from tests.raw.dngs import build_dng
from tests.raw.metadata.test_gravity import apple, dji, gpano

TILT = Rotation.from_euler("XZ", [-12, 16], degrees=True).as_matrix()  # 19.9°, with no yaw


@functools.cache
def street(houses=12):
    return panorama_scene(street_panorama(1, 640, houses))


def tilted_street(rays):
    return street()(rays @ TILT.T)


def turned(rig, turn=TILT):
    return replace(rig, cameras=tuple(c.with_pose(turn @ c.rig_from_camera) for c in rig.cameras))


def tagged(folder, *cameras):
    """Writes a rig that sees nothing. Each camera is its keys, and the tags of each of its raws."""
    text = ""
    for name, (keys, *frames) in zip("ab", cameras, strict=False):
        (folder / name).mkdir()
        for number, tags in enumerate(frames):
            build_dng(folder / name / f"{number}.dng", [bytes(64 * 48 * 2)], **tags)
        text += f'[[camera]]\nname = "{name}"\nsource = "{name}"\n{keys}\n# Guessed: the lens\n'
        text += 'lens = { model = "equidistant", size = [64, 48], focal = 60 }\n'
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


def poses(folder):
    return np.array(
        [(c.yaw, c.pitch, c.roll) for c in Rig.load(folder / "rig-aligned.toml").cameras]
    )


def test_a_rig_in_a_street_is_levelled_and_keeps_its_heading_and_tables(tmp_path, capsys):
    rig = simulated(tmp_path, tilted_street)
    text = rig.path.read_text().replace("yaw = 180.0", "yaw = 182.0")
    rig.path.write_text(text + "[color]\nbrightness = 0.5\n")
    align(rig.path, level=True)
    found = Rig.load(tmp_path / "rig-aligned.toml")
    assert pose_errors(found, turned(rig)).max() < 0.6
    assert found.cameras[0].yaw == 0
    assert (found.color.brightness, found.views) == (0.5, rig.views)
    report = capsys.readouterr().out
    assert "upright lines" in report
    assert '"back": turned 2.0' in report or '"back": turned 1.9' in report


def test_cameras_with_no_overlap_are_levelled_by_their_calibrations_poses(tmp_path):
    lens = fisheye(SIZE, 120)
    rig = simulated(tmp_path, tilted_street, lens=lens)
    (tmp_path / "chain.yaml").write_text(
        "".join(
            f"cam{n}:\n  camera_model: pinhole\n  distortion_model: equidistant\n"
            f"  intrinsics: {[lens['focal']] * 2 + lens['center']}\n"
            f"  distortion_coeffs: [0, 0, 0, 0]\n  resolution: {list(SIZE)}\n"
            for n in (0, 1)
        )
        + f"  T_cn_cnm1: {np.diag([-1, 1, -1, 1]).tolist()}\n"
    )
    rig.path.write_text(
        "".join(
            f'[[camera]]\nname = "{name}"\nsource = "{name}"\n'
            f'lens = {{ file = "chain.yaml", camera = "cam{n}", fov = 120 }}\n'
            for n, name in enumerate(["front", "back"])
        )
    )
    with pytest.raises(typer.Exit) as ending:
        align(rig.path, level=True)
    assert ending.value.exit_code == 1
    out = tmp_path / "rig-aligned.toml"
    assert pose_errors(Rig.load(out), turned(rig)).max() < 0.6
    assert tomllib.loads(out.read_text())["camera"][1]["lens"]["file"] == "chain.yaml"


def test_one_mirrored_camera_that_faces_up_is_levelled(tmp_path):
    rig = simulated(
        tmp_path,
        lambda r: tilted_street(r * (-1, 1, 1)),
        poses=[(0, 90, 0)],
        size=(480, 480),
        lens=fisheye((480, 480), 220),
    )
    rig = replace(rig, cameras=(replace(rig.cameras[0], mirror=True),))
    assert pose_errors(align_rig(rig, level=True).after, turned(rig)).max() < 1


def test_with_no_uprights_it_says_so_and_only_aligns(tmp_path, capsys):
    rig = simulated(tmp_path, lambda rays: street(0)(rays @ TILT.T))
    align(rig.path, level=True)
    assert "NOT LEVELLED: cannot tell" in capsys.readouterr().out
    assert poses(tmp_path)[0].tolist() == [0, 0, 0]


def test_one_camera_that_cannot_be_levelled_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="cannot be levelled"):
        align(simulated(tmp_path, blank_scene, cameras=1, size=(64, 64)).path, level=True)
    assert not (tmp_path / "rig-aligned.toml").exists()


@pytest.mark.parametrize(
    ("camera", "pose", "words"),
    [
        (("", gpano(10, -5)), (0, 10, -5), "GPano"),
        (("pitch = 3", dji(-60, 0)), (0, -60, 0), "DJI"),
        (("roll = 90", apple(0, -0.8, 0.6)), (0, 36.87, 90), "Apple"),
        (("", gpano(9, 1), gpano(10, 1), gpano(14, 1)), (0, 10, 1), "up to 4.0° off"),
    ],
)
def test_a_gravity_tag_levels_where_lines_do_not(tmp_path, capsys, camera, pose, words):
    align(tagged(tmp_path, camera), level=True)
    assert poses(tmp_path)[0] == pytest.approx(pose, abs=0.02)
    assert words in capsys.readouterr().out
    assert "# Guessed: the lens" in (tmp_path / "rig-aligned.toml").read_text()


@pytest.mark.parametrize("back", [gpano(10, 0), gpano(-10, 0), {}])
def test_a_tag_is_its_own_cameras_or_if_copied_the_first_ones(tmp_path, back):
    with pytest.raises(typer.Exit):
        align(tagged(tmp_path, ("", gpano(10, 0)), ("yaw = 180", back)), level=True)
    assert poses(tmp_path) == pytest.approx(np.array([(0, 10, 0), (180, -10, 0)]), abs=1e-3)


@pytest.mark.parametrize(
    "cameras",
    [
        [("", gpano(10, 0)), ("yaw = 180", gpano(20, 0))],
        [("", gpano(10, 0), gpano(-10, 0), gpano(0, 10))],
    ],
)
def test_cameras_or_sets_that_disagree_are_not_levelled(tmp_path, capsys, cameras):
    with pytest.raises(InputError, match="nothing was written"):
        align(tagged(tmp_path, *cameras), level=True)
    assert "NOT LEVELLED: cannot tell" in capsys.readouterr().out
