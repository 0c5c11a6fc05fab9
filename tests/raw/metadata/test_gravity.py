import json
import struct
import subprocess

import numpy as np
import pytest

from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.metadata.gravity import read_gravity
from tests.raw.dngs import build_dng
from tests.support import tool

HALF, ROOT = 0.5, 0.75**0.5


def apple_note(*vector):
    entries = struct.pack(">HHII", 1, 9, 1, 14) + struct.pack(">HHII", 8, 10, 3, 44)
    values = [part for value in vector for part in (round(value * 10**6), 10**6)]
    return b"Apple iOS\0\0\x01MM\0\x02" + entries + bytes(4) + struct.pack(">6i", *values)


def apple(*vector, lens="iPhone 13 back dual wide camera 5.1mm f/1.6"):
    return {"exif": {"MakerNote": apple_note(*vector), "LensModel": lens}}


def gpano(pitch, roll):
    tags = {"PosePitchDegrees": pitch, "PoseRollDegrees": roll}
    return {"XMP": "".join(f"<GPano:{k}>{v}</GPano:{k}>" for k, v in tags.items()).encode()}


def dji(pitch, roll):
    tags = {"FlightPitch": "+7.00", "GimbalRoll": roll, "GimbalPitch": pitch}
    return {"XMP": " ".join(f'drone-dji:{k}Degree="{v}"' for k, v in tags.items()).encode()}


@pytest.mark.parametrize(
    ("tags", "down"),
    [
        # Real phones give about these when on their side, upright, and face up on a table.
        (apple(-0.99, 0, 0), (0, 1, 0)),
        (apple(0, -1, 0) | {"Orientation": 6}, (1, 0, 0)),
        (apple(0, 0, -1.02), (0, 0, 1)),
        (apple(-1.5, 0, 0), None),
        (apple(-1, 0, 0, lens="iPhone 13 front camera"), None),
        (gpano(30, 0), (0, ROOT, -HALF)),  # looking up, the ground is behind
        (gpano(0, 30.0), (HALF, ROOT, 0)),  # the right side is lower
        (gpano(30, 30), (ROOT * HALF, 0.75, -HALF)),
        (gpano(30, 0) | {"Orientation": 6}, (ROOT, 0, -HALF)),
        (gpano(0, 0.0), None),
        (gpano("nan", 1), None),
        (gpano(1, 999), None),
        (dji("-90.00", "+180.00"), (0, 0, 1)),
        (dji("-30.00", "+0.00"), (0, ROOT, HALF)),
        (dji("+0.00", "+0.00"), (0, 1, 0)),
        (dji("-30.00", "+90.00") | {"Orientation": 6}, None),
        ({}, None),
    ],
)
def test_tags_give_gravity_in_the_cameras_frame(tmp_path, tags, down):
    gravity = read_raw(build_dng(tmp_path / "a.dng", **tags)).gravity
    assert (gravity and gravity.down) == (down and pytest.approx(down, abs=1e-5))


def test_exiftool_agrees_on_where_the_tags_are(tmp_path):
    path = build_dng(tmp_path / "a.dng", Make="Apple", **apple(-0.8, 0, 0.6))
    shown = subprocess.check_output([tool("exiftool"), "-j", "-n", path], timeout=60)
    assert json.loads(shown)[0]["AccelerationVector"] == "-0.8 0 0.6"
    assert read_raw(path).gravity.down == pytest.approx((0, 0.8, -0.6))
    path = build_dng(tmp_path / "b.dng")
    tags = ["-XMP-GPano:PosePitchDegrees=-30", "-XMP-GPano:PoseRollDegrees=0"]
    subprocess.run([tool("exiftool"), "-q", "-m", *tags, path], check=True, timeout=60)
    assert read_gravity(path.read_bytes()).down == pytest.approx((0, ROOT, HALF))


@pytest.mark.parametrize("tags", [apple(-1, 0, 0), gpano(3, 4) | {"Orientation": 1}])
def test_a_cut_or_damaged_file_gives_a_unit_vector_or_nothing(tmp_path, tags):
    whole = build_dng(tmp_path / "a.dng", [bytes(2)], **tags).read_bytes()
    random = np.random.default_rng(0)
    for size in range(len(whole)):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[[size, random.integers(len(whole))]] = random.integers(256, size=2)
        for data in (whole[:size], damaged.tobytes()):
            gravity = read_gravity(data)
            assert gravity is None or np.linalg.norm(gravity.down) == pytest.approx(1)
