import os

import pytest
from rigpipe.nodes.cli.errors import status_of

from rigpipe.simulate.rig import fisheye, write_rig_file, write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import free_port
from tests.running import edit, rigpipe, statuses
from tests.support import tool

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def in_ascii(*arguments):
    done = rigpipe(*arguments, env={**os.environ, **ASCII})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def rig(tmp_path):
    """What `init` makes of the cameras "Zoë" and "東", whose raws are named "été"."""
    folder = tmp_path / "prisé"
    write_simulated_rig(folder, smooth_scene(), cameras=2, size=(128, 128)).unlink()
    for old, new in (("front", "Zoë"), ("back", "東")):
        ((folder / old).rename(folder / new) / "000000.dng").rename(folder / new / "été.dng")
    in_ascii("init", folder, "--out", folder / "gréement.toml")
    return folder / "gréement.toml"


def test_stored_raws_become_a_panorama_under_their_own_names(rig, tmp_path):
    out = tmp_path / "vués"
    assert 'camera "Zoë"' in in_ascii("doctor", rig)
    in_ascii("run", rig, "--out", out, "--workers", 1, "--name-by", "shot")
    assert (out / "Zoë" / "été.png").exists() and (out / "東" / "été.png").exists()
    tool("nona"), tool("enblend")
    in_ascii("stitch", out)
    assert (out / "stitched" / "été.png").exists()


def test_a_launch_file_starts_the_nodes(rig):
    (launch := rig.with_name("launch.toml")).write_text(
        f'address = "tcp://127.0.0.1:{free_port()}"\nrig = "{rig.name}"\nout = "vués"\n'
        '[[host]]\nname = "hôte"\ncollector = true\ningest = ["Zoë", "東"]\nworkers = 1\n'
    )
    in_ascii("launch", launch)
    assert statuses(rig.with_name("vués")) == ["complete"]


def test_a_recording_is_made_and_replayed(tmp_path):
    source = {"simulate": True, "frames": 1}
    rig = write_rig_file(tmp_path, [(0, 0, 0)], fisheye((64, 64)), [source], [])
    edit(rig, '"front"', '"Zoë"')
    in_ascii("record", rig, "--out", tmp_path / "gardé")
    assert (tmp_path / "gardé" / "Zoë.mcap").exists()
    in_ascii("run", tmp_path / "gardé", "--out", tmp_path / "out", "--workers", 1)
    assert (tmp_path / "out" / "Zoë" / "000000.png").exists()


def test_another_legacy_locale_is_told_what_to_set(monkeypatch, capsys):
    monkeypatch.setattr("sys.getfilesystemencoding", lambda: "iso8859-1")
    assert status_of(lambda: "out/東".encode("iso8859-1")) == 2
    assert "out/東: this locale lacks" in capsys.readouterr().err
