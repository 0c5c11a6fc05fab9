import numpy as np
import pytest
import scipy.io

from rigpipe import InputError, Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.rig.sensors import sensors_of
from tests.support import ROOT

RIG = """# Café rig
format = 1

[[camera]]
name = "façade"
source = "raws"
yaw = 30.5
pitch = -1e+001
lens = { model = "equidistant", size = [400, 300], focal = 100.25, center = [199.5, 149.5] }

[[view]]
name = "ahead"
camera = "façade"
projection = "pinhole"
size = [64, 48]
fov = 90
"""


def load(folder, text=RIG, encoding="utf-8"):
    (folder / "rig.toml").write_bytes(text.encode(encoding))
    return Rig.load(folder / "rig.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, encoding):
    saved = RIG.replace(" = ", "\t=\xa0").replace("\n", "\r\n").rstrip()
    assert fingerprint(load(tmp_path, saved, encoding)) == fingerprint(load(tmp_path))
    assert fingerprint(load(tmp_path, RIG.replace("30.5", "30.501"))) != fingerprint(load(tmp_path))


def test_a_pinhole_looks_along_its_camera_unless_it_has_an_angle(tmp_path):
    assert load(tmp_path).views[0].projection.pitch == -10
    turned = load(tmp_path, RIG + "yaw = 5").views[0].projection
    assert (turned.yaw, turned.pitch) == (5, 0)


def test_a_view_finds_its_camera_in_any_case_or_unicode_form(tmp_path):
    text = RIG.replace('camera = "façade"', 'camera = "FAC\u0327ADE"')
    assert fingerprint(load(tmp_path, text)) == fingerprint(load(tmp_path))


def test_with_no_view_each_camera_gets_a_layer_at_its_own_resolution(tmp_path):
    (view,) = load(tmp_path, RIG.split("[[view]]")[0]).views
    assert view.name == "façade" and view.size == pytest.approx(
        (2 * np.pi * 100.25, np.pi * 100.25), abs=2.5
    )


def test_a_mirrored_camera_has_the_rigs_right_on_its_left(tmp_path):
    text = RIG.replace("yaw = 30.5\npitch = -1e+001", "mirror = true")
    (camera,) = load(tmp_path, text).cameras
    ray = [np.sin(0.5), 0, np.cos(0.5)]
    assert np.allclose(camera.project(ray), [199.5 - 50.125, 149.5])
    assert np.allclose(camera.unproject(camera.project(ray)), ray)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("pitch", "ptich", 'camera "façade": unknown key "ptich". Did you mean "pitch"'),
        ("focal", "focus", "focus.*focal"),
        ("[[view]]", "[[veiw]]", 'Did you mean "view"'),
        ("[[camera]]", "[camera]", "double brackets"),
        ("30.5", "30,5", "decimal comma: write 30.5"),
        ("100.25", "100,25", "decimal comma"),
        ("199.5", "199,5", "decimal comma"),
        ("100.25", "100.25, k = [-0,02]", "decimal comma"),
        ("yaw = 30.5", "vignetting = { curve = [-0,25], radius = 9 }", "decimal comma"),
        pytest.param("yaw", "a." * 100_000 + "a", "dozens of dots", id="deep key"),
        ("30.5", "nan", "finite"),
        ("30.5", "true", "number"),
        ("format = 1", "format = 2\nnovelty = 1", "Upgrade"),
        ('camera = "façade"', 'camera = "facade"', 'Did you mean "façade"'),
        ('"ahead"', '"../up"', "name cannot"),
        ('"ahead"', "'say \"hi\"'", "name cannot"),
        ('"ahead"', '"two\\nlines"', "name cannot"),
        ("fov = 90", "fov = 180", "less than 180"),
        ("fov = 90", "", '"fov" is missing'),
        ('"pinhole"', '"equirect"', "pinhole views only"),
        ("[64, 48]", "[32000, 32000]", "Lower its size"),
        ("[64, 48]", "[64]", "too few"),
        ("fov = 90", "fov = 90\n[paper]\nsigma_u = 2", "sigma_"),
    ],
)
def test_a_mistake_is_named_with_its_mend(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said) as error:
        load(tmp_path, RIG.replace(old, new))
    assert "rig.toml" in str(error.value)


@pytest.mark.parametrize("name", ["map.npz", "map.mat"])
def test_a_ready_map_gives_its_view_a_size_and_a_damaged_one_a_message(tmp_path, name):
    path, arrays = tmp_path / name, {"mapx": np.ones((5, 7)), "mapy": np.ones((5, 7))}
    np.savez(path, **arrays) if name.endswith("npz") else scipy.io.savemat(path, arrays)
    text = RIG.split("projection")[0] + f'map = "{name}"'
    assert load(tmp_path, text).views[0].size == (7, 5)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=name):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "calib").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_ready_rigs_load_with_a_sensor_for_each_source(path):
    rig = Rig.load(path)
    assert len(sensors_of(rig)) == (1 if path.stem == "side-by-side" else len(rig.cameras))
