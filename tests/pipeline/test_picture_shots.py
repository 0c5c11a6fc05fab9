"""Which camera's tags each picture gets, and what --no-place does to a folder."""

import json
from dataclasses import replace

import pytest
from PIL import Image
from rigpipe.nodes.launch.options import RunOptions

from rigpipe import InputError
from rigpipe.output.export.stitcher import Stitcher
from rigpipe.pipeline.picture_shots import picture_shot, set_shot
from rigpipe.raw.shot import Shot
from rigpipe.simulate.rig import fisheye, layers, write_rig_file
from rigpipe.simulate.sensor import typical_info
from rigpipe.sync.sets import FrameRef, FrameSet
from tests.cluster import manifest
from tests.pipeline.test_run_output import run
from tests.raw.dngs import build_dng
from tests.raw.metadata.test_shots import EXIF, GPS, SHOT, ZEROS
from tests.rendering import job_of
from tests.support import tool

SIDE = {"name": "side", "camera": "front", "projection": "pinhole", "size": [16, 16], "fov": 60}


def write_rig(folder, sources=("front.dng", "back.dng")):
    """Only the back camera, which looks along yaw 170°, has a place and a heading."""
    build_dng(folder / "front.dng", exif=EXIF | {"ISOSpeedRatings": 100}, gps=ZEROS)
    build_dng(folder / "back.dng", exif=EXIF, gps=GPS)
    views = [*layers(["front", "back"], 128), SIDE | {"yaw": 20}]
    return write_rig_file(folder, [(0, 0, 0), (170, 0, 0)], fisheye((64, 48)), sources, views)


def shots_of(rig, shots, timestamp_ns=None):
    job = job_of(rig, panorama=True)
    result = job.new_result(FrameSet(0, dict.fromkeys(shots, FrameRef(0, "", timestamp_ns))))
    result.infos = {name: replace(typical_info(), shot=shot) for name, shot in shots.items()}
    return {"stitched": set_shot(job, result)} | {
        name: picture_shot(job, result, spec, spec.shown(shots))
        for name, spec in job.pictures.items()
        if spec.shown(shots)
    }


def tags_of(path):
    with Image.open(path) as image:
        first = image.getexif()
        return first.get_ifd(34665), first.get_ifd(34853)


def test_pictures_keep_their_cameras_exposure_and_share_the_time_and_place(tmp_path):
    shots = shots_of(write_rig(tmp_path), {"front": Shot(iso=100), "back": SHOT})
    isos = {name: shot.iso for name, shot in shots.items()}
    assert isos == dict.fromkeys(("front", "side", "panorama", "stitched"), 100) | {"back": 400}
    assert {(s.time, s.latitude, s.magnetic) for s in shots.values()} == {(SHOT.time, -33.86, True)}
    assert [shots[name].heading for name in ("panorama", "back", "side")] == [180.5, 180.5, 200.5]
    assert shots_of(write_rig(tmp_path), {"back": SHOT})["panorama"] == replace(SHOT, heading=180.5)


@pytest.mark.parametrize(
    ("source", "seconds", "expected"),
    [
        ({"simulate": True}, 1_714_564_800, "2024-05-01T12:00:00.250000+00:00"),
        ({"simulate": True}, 86_400, ""),  # a day since the camera was switched on
        ({"watch": "."}, 1_714_564_800, ""),
    ],
)
def test_a_live_frame_has_its_time_if_that_is_the_wall_clocks(tmp_path, source, seconds, expected):
    rig = write_rig(tmp_path, [source] * 2)
    assert shots_of(rig, {"front": Shot()}, seconds * 10**9 + 250_000_000)["side"].time == expected


def test_a_turned_panorama_states_the_heading_of_its_own_middle(tmp_path):
    rig = write_rig(tmp_path)
    rig.write_text(rig.read_text() + "[panorama]\nyaw = 90\n")
    shots = shots_of(rig, {"back": SHOT})
    assert (shots["panorama"].heading, shots["back"].heading) == (270.5, 180.5)


def test_no_place_leaves_no_earlier_file_with_the_place(tmp_path):
    rig, out = write_rig(tmp_path), tmp_path / "out"
    run(rig, out, "jpg")
    for name, heading in ("panorama", 180.5), ("side", 200.5):
        _, gps = tags_of(out / name / "000000.jpg")
        assert (gps[2], gps[17]) == ((33, 51, 36), heading)
    with pytest.raises(InputError, match="--place was True, not False"):
        run(rig, out, "jpg", place=False)

    run(rig, out, "jpg", overwrite=True, place=False)
    found = [tags_of(path) for path in out.glob("*/*.jpg")]
    assert [(exif[36867], gps) for exif, gps in found] == [("2024:05:01 12:00:00", {})] * 4
    assert not manifest(out)[0]["shot"].keys() & {"latitude", "longitude", "altitude", "heading"}


def test_a_folder_that_never_had_the_setting_goes_on_with_no_place(tmp_path):
    assert RunOptions().settings_in(tmp_path).output.place
    (tmp_path / "run.json").write_text(json.dumps({"format": 1}))
    assert not RunOptions().settings_in(tmp_path).output.place


def test_hugins_panorama_has_the_tags(tmp_path):
    tool("nona"), tool("enblend")
    run(write_rig(tmp_path), tmp_path / "out")
    Stitcher(tmp_path / "out").stitch(0)
    exif, gps = tags_of(tmp_path / "out/stitched/000000.png")
    assert (exif[34855], gps[2], gps[17]) == (100, (33, 51, 36), 180.5)


def test_no_place_warns_of_stills_that_overwriting_keeps(tmp_path, caplog):
    rig, out = write_rig(tmp_path), tmp_path / "out"
    run(rig, out, "jpg")
    kept = (out / "front/000000.jpg").read_bytes()
    run(rig, out, "jpg", overwrite=True, place=False)
    assert "--no-place" not in caplog.text
    (out / "front/IMG_1.jpg").write_bytes(kept)
    run(rig, out, "jpg", overwrite=True, place=False)
    assert "IMG_1.jpg" in caplog.text
