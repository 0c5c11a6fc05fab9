import pytest
import tomlkit

from rigpipe import InputError, Rig
from rigpipe.core.settings import read_toml, validate
from rigpipe.rig.schema import CameraTable, ColorTable


def load(folder, source=(), **tables):
    lens = {"model": "equidistant", "size": [64, 48], "focal": 20}
    source = {"watch": "In", "size": [64, 48], "cfa": "RGGB", "packing": "u16", **dict(source)}
    camera = {"name": "Front", "lens": lens, "source": source}
    (folder / "rig.toml").write_text(tomlkit.dumps({"camera": [camera], **tables}))
    return Rig.load(folder / "rig.toml")


def test_choices_are_taken_in_any_case_and_numbers_in_quotes(tmp_path):
    view = {"name": "2", "camera": "Front", "projection": "Equirect", "size": ["64", "32"]}
    source = {"cfa": "gbrg", "packing": "MIPI12", "timeout": "2.5"}
    rig = load(tmp_path, source, view=[view], sync={"match": "ORDER"}, format="1")
    spec = rig.cameras[0].source
    assert (spec.layout.cfa, spec.layout.packing, spec.timeout) == ("GBRG", "mipi12", 2.5)
    assert (rig.sync.match, rig.views[0].size) == ("order", (64, 32))
    assert (rig.cameras[0].name, rig.views[0].name, spec.folder.name) == ("Front", "2", "In")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": {"timeout": "2,5"}}, "decimal comma"),
        ({"source": {"timeout": "1e999"}}, "timeout"),
        ({"source": {"cfa": "rgbg"}}, "should be .RGGB"),
        ({"format": "7"}, "Upgrade"),
    ],
)
def test_other_text_is_still_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, **keys)


def test_a_windows_path_in_double_quotes_keeps_its_backslashes(tmp_path):
    (path := tmp_path / "rig.toml").write_text(r"""a = "D:\Users\front"
b = "x\"\u00e9\\y" # C:\Users
c = 'C:\Users'
""")
    assert read_toml(path) == {"a": r"D:\Users\front", "b": 'x"é\\y', "c": r"C:\Users"}


@pytest.mark.parametrize("key", ["mask", "saturation", "size", "rotation", "exposure", "x"])
@pytest.mark.parametrize(("table", "known"), [(CameraTable, "mirror"), (ColorTable, "equalize")])
def test_a_key_that_is_near_no_known_one_gets_their_list_and_no_suggestion(table, known, key):
    with pytest.raises(InputError, match=rf'^rig: unknown key "{key}"\. Choose from .*{known}'):
        validate(table, {key: 1}, "rig")


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("ywa", "yaw"),
        ("gian", "gain"),
        ("Mirrored", "mirror"),
        ("vignette", "vignetting"),
        ("abberation", "aberration"),
        ("offset", "time_offset"),
        ("lens_file", "lens"),
    ],
)
def test_a_typo_or_a_shorter_or_longer_form_gets_its_key(key, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}"'):
        validate(CameraTable, {key: 1}, "rig")
