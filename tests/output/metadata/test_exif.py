"""A shot's tags are read back by exiftool, Pillow, OpenEXR and ffprobe."""

import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.output.export.stitched import project_from_rig, stitched_shots
from rigpipe.output.manifest import Manifest
from rigpipe.output.metadata.heading import centre_heading
from rigpipe.output.stills.damage import is_whole
from rigpipe.output.stills.files import write_still
from rigpipe.raw.shot import Shot
from tests.output import rigs
from tests.raw.metadata.test_shots import SHOT

ODD = replace(SHOT, model='<é> & "x"', exposure_time=1 / 3413, iso=102400)
EXTREMES = Shot(
    "2261-12-31T23:59:59.999999999+14:00", "", "m" * 999, 1e-9, 1e3, 1e8, 90, -180, 1e6, 360
)


def write(path, shot, color="srgb"):
    dtype = {".jpg": np.uint8, ".exr": np.float16}.get(path.suffix, np.uint16)
    write_still(path, np.ones((8, 16, 3), dtype), np.ones((8, 16), bool), color, True, shot)
    assert is_whole(path, thorough=True)
    return path


def add_record(folder, frame, shot):
    record = {"frame": frame, "status": "complete", "views": [], "cameras": {}}
    Manifest(folder).append(record | {"shot": shot.to_table()})


@pytest.mark.parametrize("suffix", ["jpg", "png", "tiff"])
def test_exiftool_reads_them_with_no_warning(tmp_path, suffix):
    shots = ODD, EXTREMES, Shot(make="A"), Shot(heading=359.999)
    paths = [write(tmp_path / f"{n}.{suffix}", shot) for n, shot in enumerate(shots)]
    paths.append(write(tmp_path / f"linear.{suffix}", SHOT, "linear"))
    found = json.loads(rigs.run("exiftool", "-json", "-n", "-validate", "-warning", "-all", *paths))
    assert [(tags["Validate"], tags.get("Warning")) for tags in found] == [("0 0 0", None)] * 5
    expected = {
        "SubSecDateTimeOriginal": "2024:05:01 12:00:00.050-03:30",
        "SubSecCreateDate": "2024:05:01 12:00:00.050-03:30",
        "Make": "Test",
        "Model": '<é> & "x"',
        "ExposureTime": 1 / 3413,
        "FNumber": 2.8,
        "ISOSpeed": 102400,
        "GPSLatitude": -33.86,
        "GPSLongitude": -70.65,
        "GPSAltitude": -12.5,
        "GPSImgDirection": 350.5,
        "GPSImgDirectionRef": "M",
        "PoseHeadingDegrees": 350.5,
    }
    assert {key: found[0][key] for key in expected} == pytest.approx(expected)
    assert not [key for key in found[2] if key.startswith(("GPS", "Pose", "DateTime"))]
    assert found[3]["PoseHeadingDegrees"] == 0


@pytest.mark.parametrize("suffix", ["jpg", "png", "tiff"])
def test_pillow_reads_them(tmp_path, suffix):
    with Image.open(write(tmp_path / f"a.{suffix}", SHOT)) as image:
        first = image.getexif()
        exif, gps = first.get_ifd(34665), first.get_ifd(34853)
    assert (first[272], exif[36867], exif[34855]) == ("X1", "2024:05:01 12:00:00", 400)
    assert (gps[1], gps[2]) == ("S", (33, 51, 36))


def test_exr_has_the_standard_attributes(tmp_path):
    import OpenEXR

    path = write(tmp_path / "a.exr", ODD, "linear")
    expected = {"capDate": "2024:05:01 12:00:00", "utcOffset": 3.5 * 3600, "cameraModel": ODD.model}
    expected |= {"expTime": 1 / 3413, "aperture": 2.8, "isoSpeed": 102400, "longitude": -70.65}
    header = OpenEXR.File(str(path)).header()
    assert {key: header[key] for key in expected} == pytest.approx(expected)
    assert b"latitude\0float\0" in path.read_bytes()


@pytest.mark.parametrize(
    ("pose", "expected"),
    [((0, 0, 0), 30), ((90, 0, 0), 300), ((-170, 40, 90), 200), ((0, 89, 0), None)],
)
def test_the_centres_heading_allows_for_the_cameras_pose(pose, expected):
    assert centre_heading(30, rotation(*pose)) == pytest.approx(expected)


def test_a_stitched_heading_follows_a_turn_in_hugin(tmp_path):
    rigs.fusion().folder(tmp_path).resume()
    add_record(tmp_path, 0, SHOT)
    project = (tmp_path / "stitch.pto").read_text()
    assert stitched_shots(tmp_path, project_from_rig(tmp_path, project)) == {0: SHOT}
    turn = project_from_rig(tmp_path, project.replace(" y0", " y50"))
    assert stitched_shots(tmp_path, turn)[0].heading == 300.5


@pytest.mark.parametrize("suffix", ["mp4", "mov"])
def test_videos_keep_the_first_shots_time_through_a_resume(tmp_path, suffix):
    rig = rigs.layers(sphere=Equirect((64, 32)))
    for frame, shot in enumerate([Shot(), SHOT, replace(SHOT, time="2025-01-01T00:00:00")]):
        folder = rig.folder(tmp_path, suffix)
        assert folder.resume() == frame
        folder.write(frame, rig.render(folder.options.dtype))
        add_record(tmp_path, frame, shot)
        folder.close()
    path = tmp_path / f"front.{suffix}"
    start = path.read_bytes().rindex(b"mvhd") + 8
    assert int.from_bytes(path.read_bytes()[start : start + 4]) == 1_714_577_400 + 2_082_844_800
    probed = json.loads(rigs.run("ffprobe", "-of", "json", "-show_format", path))
    assert probed["format"]["tags"]["creation_time"] == "2024-05-01T15:30:00.000000Z"
    assert rigs.exif(path)["CreateDate"] == "2024:05:01 15:30:00"
