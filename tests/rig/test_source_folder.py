import pytest
import tomlkit

from rigpipe import InputError, Rig
from rigpipe.rig.portable import bundle, fingerprint
from rigpipe.sources.recording.recorder import Recorder

LENS = {"model": "equidistant", "size": [64, 64], "focal": 20}


def write_rig(folder, *sources):
    (folder / "lens.toml").write_text(tomlkit.dumps(LENS))
    cameras = [
        {"name": f"c{n}", "lens": "lens.toml", "yaw": 90 * n, "source": s}
        for n, s in enumerate(sources)
    ]
    (folder / "rig.toml").write_text(tomlkit.dumps({"camera": cameras}))
    return folder / "rig.toml"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def places(rig, root):
    sources = (camera.source for camera in rig.cameras)
    paths = (path for s in sources for path in getattr(s, "paths", None) or [s.folder])
    return [path.relative_to(root).as_posix() for path in paths]


@pytest.mark.parametrize(
    ("sources", "files", "expected"),
    [
        (["mon/a", "mon/b"], ["a/1.dng", "b/1.dng"], ["a", "b"]),
        (["mon/a", "mon/b"], ["mon/a/1.dng", "mon/b/1.dng"], ["mon/a", "mon/b"]),
        (["mon/a", "mon/b"], ["b/1.dng"], ["a", "b"]),  # a host with one camera's files
        (["raws/F*.dng", "raws/B*.dng"], ["F1.DNG", "B1.DNG"], ["F*.dng", "B*.dng"]),
        (["card/DCIM/*.dng"], ["DCIM/1.dng"], ["DCIM/*.dng"]),
        (["raws/*/a", "raws/*/b"], ["a/1.dng", "b/1.dng"], ["a", "b"]),
        (["raws/**/*.dng"], ["x/1.dng"], ["**/*.dng"]),
        (["mon", "mon"], ["1.dng"], [".", "."]),
        (["../mon/a", "./../mon/b"], ["a/1.dng", "b/1.dng"], ["a", "b"]),
        ([["mon/1.dng", "mon/2.dng"]], ["1.dng", "2.dng"], ["1.dng", "2.dng"]),
        ([{"watch": "in/a_*.nef"}, {"watch": "in", "glob": "b*"}], ["notes"], [".", "."]),
        ([{"watch": "mon/a"}, {"watch": "mon/b"}], ["a/.x", "b/.x"], ["a", "b"]),
        ([{"bag": "drive", "topic": "/a"}], ["0.mcap"], ["."]),
        ([{"bag": "mon/a.mcap"}], ["a.mcap"], ["a.mcap"]),
    ],
)
def test_the_sources_are_found_in_the_folder_and_never_beside_the_rig(
    tmp_path, caplog, sources, files, expected
):
    touch(tmp_path, "mon/a/1.dng", "mon/b/1.dng", "raws/F1.dng", "raws/B1.dng")
    touch(tmp_path / "tue [2]", *files)
    path = write_rig(tmp_path, *sources)
    rig = Rig.load(path, tmp_path / "tue [2]")
    assert places(rig, tmp_path / "tue [2]") == expected and not caplog.text
    assert fingerprint(rig) == fingerprint(Rig.load(path))


def test_one_bag_stands_for_another(tmp_path):
    touch(tmp_path, "tue.mcap")
    rig = Rig.load(write_rig(tmp_path, {"bag": "mon.mcap"}), tmp_path / "tue.mcap")
    assert places(rig, tmp_path) == ["tue.mcap"]


@pytest.mark.parametrize(
    ("sources", "folder", "words"),
    [
        (["mon/a", "mon/b"], "wed", "no such folder"),
        (["mon/a", "mon/b"], "tue", "none of the sources.*tue/mon/a or .*tue/a"),
        (["F1.dng"], "tue", "none of the sources"),  # the folder may hold other cameras' raws
        (["/mon/a", {"simulate": True}], "tue", "no camera .* has a relative path"),
        (["../c", "c"], "tue", 'differ only by ".."'),
    ],
)
def test_a_folder_that_cannot_serve_is_refused(tmp_path, sources, folder, words):
    touch(tmp_path, "mon/a/1.dng", "mon/b/1.dng", "tue/B7.dng", "tue/c/1.dng")
    with pytest.raises(InputError, match=f"--source .*{words}"):
        Rig.load(write_rig(tmp_path, *sources), tmp_path / folder)


def test_shots_that_may_be_the_old_ones_are_named(tmp_path, caplog):
    touch(tmp_path, "raws/F1.dng", "F2.dng")
    Rig.load(write_rig(tmp_path, "raws/F*.dng", str(tmp_path / "raws")), tmp_path)
    assert 'camera "c1" keeps its source' in caplog.text and "its usual shots" in caplog.text
    assert f"{tmp_path}/raws/F*.dng is read, and not {tmp_path}/F*.dng" in caplog.text


def test_a_recordings_rig_serves_another_recording(tmp_path):
    files = bundle(Rig.load(write_rig(tmp_path, "a")))
    for day in ("mon", "tue"):
        Recorder(tmp_path / day / "c0.mcap", "c0", files).close()
    assert places(Rig.load(tmp_path / "mon", tmp_path / "tue"), tmp_path) == ["tue/c0.mcap"]
