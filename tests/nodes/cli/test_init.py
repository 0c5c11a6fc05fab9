import numpy as np
import pytest
from rigpipe.nodes.cli.init import init

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import CUBE_FACES
from rigpipe.lens_files.load import read_calibration
from rigpipe.rig.model import Rig
from tests.calibration.align.rigs import save_mosaic
from tests.calibration.init.cards import set_orientation
from tests.support import shared_data


def raws(folder, *names, radius=44):
    x, y = np.meshgrid(np.arange(128), np.arange(96))
    for name in names:
        save_mosaic(folder / name, 0.3 * np.clip(radius + 0.5 - np.hypot(x - 66, y - 47), 0, 1))


def run_init(folder, *paths, **keys):
    init(list(paths or [folder]), folder / "rig.toml", **keys)
    return Rig.load(folder / "rig.toml")


def test_awkward_names_stay_text_and_paths_are_relative(tmp_path):
    names = ['a "b" \\ é', "it's [1]\x1b", "panorama"]
    raws(tmp_path / "in", *(f"{name}/0.dng" for name in names))
    (tmp_path / "in" / "rig.toml").write_text("not a rig")
    rig = run_init(tmp_path / "out", tmp_path / "in", fov=220)
    assert [c.source.paths[0].resolve().name for c in rig.cameras] == names
    assert [c.yaw for c in rig.cameras] == [0, 120, 240]
    assert str(tmp_path) not in rig.path.read_text()
    lens = rig.cameras[0].lens
    assert lens.project([np.sin(1), 0, np.cos(1)]) == pytest.approx(
        (66 + 44 / np.radians(110), 47), abs=0.3
    )
    assert 200 < lens.fov < 220


@pytest.mark.parametrize(
    ("orientation", "right", "down"),
    # Where TIFF says that a stored row's end and a stored column's end are shown.
    [
        (1, (1, 0), (0, 1)),
        (2, (-1, 0), (0, 1)),
        (3, (-1, 0), (0, -1)),
        (4, (1, 0), (0, -1)),
        (5, (0, 1), (1, 0)),
        (6, (0, 1), (-1, 0)),
        (7, (0, -1), (-1, 0)),
        (8, (0, -1), (1, 0)),
    ],
)
def test_every_orientation_comes_out_upright(tmp_path, orientation, right, down):
    raws(tmp_path, "a.dng")
    set_orientation(tmp_path / "a.dng", orientation)
    (camera,) = run_init(tmp_path).cameras
    rays = camera.unproject(camera.lens.center + 20 * np.eye(2))
    assert np.sign(rays[:, :2].round(6)).tolist() == [list(right), list(down)]


def test_a_face_that_needs_two_cameras_gets_a_layer_of_each(tmp_path, capsys):
    raws(tmp_path, "front.dng", "back.dng")
    views = {view.name: view for view in run_init(tmp_path, views="cube").views}
    assert (views["front"].camera, views["back"].camera, len(views)) == ("front", "back", 10)
    assert views["up-back"].projection.pitch == CUBE_FACES["up"][1]
    assert views["front"].projection.yaw == 0
    assert "none sees the whole of right, left, up, down" in capsys.readouterr().out


def test_a_full_frame_lens_gets_a_pinhole_that_it_fills(tmp_path, capsys):
    raws(tmp_path, "a.dng", radius=200)
    rig = run_init(tmp_path, views="pinhole", fov=120)
    assert "No image circle" in capsys.readouterr().out
    view = rig.views[0].projection
    x, y = np.meshgrid(*map(np.arange, view.size))
    pixels = rig.cameras[0].project(view.rays(x, y))
    assert view.fov > 80
    assert ((pixels >= -0.5) & (pixels <= (127.5, 95.5))).all()


def test_one_lens_file_serves_every_camera_at_the_raws_size(tmp_path):
    raws(tmp_path, "cam0_1.dng", "cam1_1.dng")
    (tmp_path / "lens.toml").write_text('model = "equisolid"\nsize = [256, 192]\nfocal = 56\n')
    for camera in run_init(tmp_path, lens=tmp_path / "lens.toml").cameras:
        assert (camera.lens.model, camera.lens.focal) == ("equisolid", (28, 28))
        assert 2 * 28 * np.sin(camera.lens.max_angle / 2) < 44 - 2.5


def test_every_real_calibration_gives_a_rig_with_its_poses(tmp_path):
    posed = 0
    for number, path in enumerate(sorted(shared_data("calib").glob("*/*"))):
        try:
            cameras = read_calibration(path)
        except InputError:
            continue
        rig = run_init(
            tmp_path / str(number), path, views=("equirect", "cube", "pinhole")[number % 3]
        )
        assert {c.lens for c in rig.cameras} == {c.lens for c in cameras}
        for ours, theirs in zip(rig.cameras, cameras, strict=True):
            if theirs.rig_from_camera is not None:
                assert ours.rig_from_camera == pytest.approx(theirs.rig_from_camera, abs=1e-4)
                posed += 1
    assert posed > 10


@pytest.mark.parametrize(
    ("path", "out", "message"),
    [
        ("absent", "new.toml", "no such file"),
        ("empty", "new.toml", "no raw files"),
        ("bad.dng", "new.toml", "bad.dng"),
        ("mine.toml", "new.toml", "mine.toml"),
        ("empty", "mine.toml", "--overwrite"),
        ("empty", "empty", "is a folder"),
    ],
)
def test_refusals_write_nothing(tmp_path, path, out, message):
    (tmp_path / "empty").mkdir()
    for name in ("bad.dng", "mine.toml"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=message):
        init([tmp_path / path], tmp_path / out)
    assert {file.read_text() for file in tmp_path.glob("*.toml")} == {"mine"}


def test_a_calibrations_first_camera_goes_to_the_front(tmp_path):
    raws(tmp_path / "in", "back.dng", "front.dng")
    lines = [f'i w128 h96 f2 v{v} y{yaw} p0 r0 n"{yaw}.jpg"' for v, yaw in ((280, 0), (290, 179))]
    (tmp_path / "two.pto").write_text("\n".join(["p f2 w200 h100 v360", *lines]))
    rig = run_init(tmp_path, tmp_path / "in", tmp_path / "two.pto")
    assert [(c.source.paths[0].name, c.yaw) for c in rig.cameras] == [
        ("front.dng", 0),
        ("back.dng", 179),
    ]


def test_raws_with_no_white_balance_get_a_guessed_one(tmp_path):
    init([shared_data("raw/rpi_imx296_rpicam.dng")], out=tmp_path / "rig.toml")
    red, green, blue = Rig.load(tmp_path / "rig.toml").color.white_balance
    assert 1.5 < red < 2.5 and green == 1 and 2.5 < blue < 4
    init([shared_data("raw/nikon_d2h.nef")], out=tmp_path / "other.toml")
    assert Rig.load(tmp_path / "other.toml").color.white_balance is None
