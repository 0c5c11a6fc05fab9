import re

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.lens_files.lens_file import write_lens
from rigpipe.lens_files.load import load_lens, read_calibration, resolve_lens
from tests.lens_files.samples import KALIBR, PY_OCAMCALIB, ROS, SAMPLES, saved

RETYPED = {
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "tabs": lambda text: re.sub(r"(?m)^(  )+", lambda m: "\t" * (len(m[0]) // 2), text),
    "one tab": lambda text: text.replace("\n  ", "\n\t", 1),
    "tabs between": lambda text: re.sub(r"(?<=[\d:,]) (?=[-\d\[])", "\t", text),
    "three-digit exponents": lambda text: re.sub(r"e([-+])0", r"E\g<1>00", text),
    "code fence": lambda text: f"```yaml\n{text}```\n",
    "color codes": lambda text: "\x1b[1;32m" + text.replace("\n", "\x1b[0m\n", 1),
    "full-width name": lambda text: re.sub(r"equidistant|fisheye\b(?!_)", "ｅｑｕｉ", text),
    "last comma": lambda text: re.sub(r'(?<=[]}l"])\n}\n$', ",\n}\n", text),
    "no final newline": str.rstrip,
    "blank lines": lambda text: "\n\n" + text.replace("\n", " \n\n"),
}


def described(path):
    return [
        (camera.name, camera.lens, camera.image, np.asarray(camera.rig_from_camera).tolist())
        for camera in read_calibration(path)
    ]


@pytest.mark.parametrize("name", SAMPLES)
def test_reads_the_same_as_people_save_it(tmp_path, name):
    text = SAMPLES[name]
    clean = described(saved(tmp_path, text))
    for change, retype in RETYPED.items():
        assert described(saved(tmp_path, retype(text))) == clean, change
    for encoding in ("utf-16", "utf-16-be", "cp1252"):
        assert described(saved(tmp_path, text, encoding)) == clean, encoding


@pytest.mark.parametrize("name", SAMPLES)
def test_a_decimal_comma_gives_the_right_value_or_is_named(tmp_path, name):
    text = SAMPLES[name]
    clean = described(saved(tmp_path, text))
    points = [m.start() for m in re.finditer(r"(?<=\d)\.(?=\d)(?!0\")", text)]
    one_each = [f"{text[:at]},{text[at + 1 :]}" for at in points]
    for changed in [*one_each, re.sub(r"(?<=\d)\.(?=\d)(?!0\")", ",", text)]:
        try:
            assert described(saved(tmp_path, changed)) == clean, changed
        except InputError as error:
            assert "decimal comma" in str(error), changed


@pytest.mark.parametrize("name", SAMPLES)
def test_a_lens_file_holds_any_lens_exactly(tmp_path, name):
    for camera in read_calibration(saved(tmp_path, SAMPLES[name])):
        write_lens(tmp_path / "lens.toml", camera.lens, ["from\ni w100 h100\x00", "[image]"])
        assert load_lens(tmp_path / "lens.toml") == camera.lens


def resolved(folder, text, **keys):
    return resolve_lens({"file": saved(folder, text).name, **keys}, folder, "rig.toml")


def test_a_rig_picks_scales_and_narrows_a_files_lens(tmp_path):
    camera = resolved(tmp_path, KALIBR, camera="cam1", size=[512, 384], fov=190)
    assert camera.lens.center == (249.875, 195.125)
    assert camera.lens.focal == (125.25, 125.75)
    assert camera.lens.max_angle == np.radians(95)
    assert camera.rig_from_camera[0, 2] == pytest.approx(1)


def test_size_is_stated_where_the_file_has_none(tmp_path):
    stated = resolved(tmp_path, PY_OCAMCALIB, size=[1024, 768]).lens
    assert (stated.size, stated.center) == ((1024, 768), (510.25, 380.75))
    binned = resolved(tmp_path, PY_OCAMCALIB, calibrated_size=[1024, 768], size=[512, 384]).lens
    assert binned == stated.scaled((512, 384))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"camera": 1}, r"no camera 1\. Choose from 0"),
        ({"camera": -1}, "no camera -1"),
        ({"camera": "camera"}, 'Did you mean "caméra"'),
        ({"camera": 0.5}, "camera should be"),
        ({"camra": 0}, 'Did you mean "camera"'),
        ({"model": "eucm"}, "own model is kannala-brandt"),
        ({"size": [1280, 720]}, "another shape"),
        ({"calibrated_size": [8, 6]}, "calibrated at 1024x768"),
        ({"file": "absent.yaml"}, "absent.yaml: no such file"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"^rig.toml: .*{message}"):
        resolved(tmp_path, ROS, **keys)
