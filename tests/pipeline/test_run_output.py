"""Names and resuming, in one process, by the steps that a Dask run takes."""

import json
import os

import pytest

from rigpipe import InputError, Rig
from rigpipe.output.export.stitcher import Stitcher
from rigpipe.rig.sensors import sensors_of
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import manifest, pictures
from tests.output.rigs import files_in
from tests.rendering import open_output, replay
from tests.running import edit
from tests.support import tool


@pytest.fixture
def rig(tmp_path):
    return write_simulated_rig(tmp_path / "rig", smooth_scene(), cameras=2, size=(64, 64), frames=3)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def run(rig, out, suffix="png", overwrite=False, **options):
    """Returns the numbers of the sets that were made."""
    return replay(rig, out, overwrite, format=suffix, panorama=True, noise=0, **options)


def rename_shots(rig, pattern):
    for camera in ("front", "back"):
        for number, path in enumerate(sorted((rig.parent / camera).iterdir()), 7):
            path.rename(path.with_name(pattern.format(camera, number)))


def test_stills_are_named_after_their_shots_through_resuming_and_overwriting(rig, out):
    rename_shots(rig, "{}_{}.dng")
    late = (rig.parent / "front/front_7.dng").rename(rig.parent / "late")
    assert run(rig, out, name_by="shot") == [0, 1, 2]
    assert [line["name"] for line in manifest(out)] == ["back_7", "front_8", "front_9"]
    assert 'n"back/front_8.png"' in (out / "stitch.pto").read_text()
    (out / "front/mine.png").touch()

    late.rename(rig.parent / "front/front_7.dng")
    (out / "panorama/front_9.jpg").unlink()
    assert run(rig, out, name_by="shot") == [0, 2]
    assert files_in(out / "back") == ["front_7.png", "front_8.png", "front_9.png"]
    assert len(files_in(out / "panorama")) == 6

    with pytest.raises(InputError, match="--name-by was shot, not number"):
        run(rig, out)
    run(rig, out, "jpg", overwrite=True)
    assert files_in(out / "front") == ["000000.jpg", "000001.jpg", "000002.jpg", "mine.png"]


def test_the_stills_of_a_shot_that_is_gone_are_kept(rig, out):
    rename_shots(rig, "{}_{}.dng")
    run(rig, out, name_by="shot")
    before = pictures(out)
    for camera in ("front", "back"):
        (rig.parent / camera / f"{camera}_7.dng").unlink()
    run(rig, out, name_by="shot")
    assert [line["name"] for line in manifest(out)] == ["front_8", "front_9"]
    assert pictures(out) == before


def test_hugin_stitches_stills_with_odd_names(rig, out):
    tool("nona")
    rename_shots(rig, '-o {} "é" v9 #%d $(x) {}.dng')
    run(rig, out, name_by="shot")
    stitcher = Stitcher(out)
    assert stitcher.frames == [0, 1, 2] and stitcher.stitch(1) == []
    assert files_in(out / "stitched") == ["-o front _é_ v9 #%d $(x) 8.png"]
    assert stitcher.is_stitched(1)
    os.truncate(stitcher.path_of(1), 100)
    assert not stitcher.is_stitched(1)


def test_names_never_reach_the_shots_or_leave_the_folder(rig, out):
    with pytest.raises(InputError, match="holds the shots"):
        run(rig, rig.parent, overwrite=True, name_by="shot")
    run(rig, out, name_by="shot")
    (out.parent / "mine.png").touch()
    edit(out / "manifest.jsonl", '"name": "000001"', '"name": "../../mine"')
    run(rig, out, overwrite=True, name_by="shot")
    assert (out.parent / "mine.png").exists()


def test_damaged_pictures_are_made_again(rig, out, caplog):
    run(rig, out, "tiff")
    before, view = pictures(out), out / "back/000002.tiff"
    os.truncate(out / "panorama/000000.jpg", 0)
    view.write_bytes(bytes(view.stat().st_size))
    with (out / "manifest.jsonl").open("ab") as file:
        file.write(bytes(300))
    assert run(rig, out, "tiff") == [0, 2]
    assert pictures(out) == before and "000000.jpg is damaged" in caplog.text
    assert run(rig, out, "tiff") == []
    os.truncate(out / "run.json", 0)
    with pytest.raises(InputError, match=r"run\.json is damaged.*--overwrite"):
        run(rig, out, "tiff")


@pytest.mark.parametrize("lost", ["front.mp4", "video.csv", "front/000000.png"])
def test_a_video_run_is_made_whole_again(rig, out, lost):
    run(rig, out, "mp4")
    before, size = pictures(out), (out / lost).stat().st_size
    os.truncate(out / lost, 0)
    assert run(rig, out, "mp4") == ([0] if lost.endswith("png") else [0, 1, 2])
    assert pictures(out) == before and (out / lost).stat().st_size == size


@pytest.mark.parametrize("raws_are_there", [True, False])
def test_a_live_run_repeats_or_fails_a_damaged_set(rig, out, raws_are_there):
    for name in ("front", "back"):
        (rig.parent / f"in-{name}").symlink_to(name if raws_are_there else "empty")
    run(rig, out)
    for name in ("front", "back"):
        edit(rig, f'source = "{name}"', f'source = {{ watch = "in-{name}" }}')
    settings = json.loads((out / "run.json").read_text())
    settings["sources"] = {
        sensor.name: sensor.source.describe() for sensor in sensors_of(Rig.load(rig))
    }
    (out / "run.json").write_text(json.dumps(settings))
    os.truncate(out / "front/000001.png", 500)
    with open_output(rig, out, panorama=True, noise=0) as output:
        start = output.resume_live()
    next_frame, done = start.next_frame, start.files
    statuses = ["complete"] if raws_are_there else ["complete", "failed", "complete"]
    assert [line["status"] for line in manifest(out)] == statuses and next_frame == len(statuses)
    assert "000001.dng" not in {name for _, name, _ in done}


def test_what_a_resume_needs_is_synced_and_no_picture_is(rig, out, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    run(rig, out)
    assert synced == [(out / "run.json").stat().st_ino, out.stat().st_ino]
    run(rig, out)
    assert synced[2:] == [(out / "manifest.jsonl").stat().st_ino, out.stat().st_ino]


@pytest.mark.parametrize("suffix", ["jpg", "tiff", "mp4"])
def test_the_summary_names_every_file_and_the_panorama_first(rig, out, suffix):
    run(rig, out, suffix)
    with open_output(rig, out, format=suffix, panorama=True, noise=0) as output:
        lines = output.summary()
    patterns = [each for line in lines for each in line.split(" in ", 1)[1].split(", ")]
    named = [sorted(out.glob(os.path.relpath(pattern, out))) for pattern in patterns]
    assert all(named) and lines[0].startswith(f"The panorama is in {out}/panorama")
    assert {path for paths in named for path in paths} == {out / name for name in files_in(out)}


def test_a_video_whose_last_raw_was_replaced_is_made_again(rig, out):
    pytest.importorskip("av")
    made = run(rig, out, "mp4")
    assert run(rig, out, "mp4") == []
    first, *_, last = sorted((rig.parent / "back").iterdir())
    last.write_bytes(first.read_bytes())
    assert run(rig, out, "mp4") == made
