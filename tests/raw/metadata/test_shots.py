"""Reads the time, camera, exposure and place of raws, from files that other programs tagged."""

import io
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from rigpipe.nodes.wire import codec, messages

from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.metadata.exif import Exif
from rigpipe.raw.metadata.shot_tags import exif_time, read_shot
from rigpipe.raw.shot import Shot
from rigpipe.sources.checks import checked_frame
from tests.output.rigs import run
from tests.raw.dngs import build_dng, speckle
from tests.raw.mosaics import scene, write_fits
from tests.support import shared_data

EXIF = {
    "DateTimeOriginal": "2024:05:01 12:00:00",
    "SubsecTimeOriginal": "050",
    "OffsetTimeOriginal": "-03:30",
    "ExposureTime": 0.004,
    "FNumber": 2.8,
    "ISOSpeedRatings": 400,
}
GPS = {
    "GPSLatitudeRef": "S",
    "GPSLatitude": (33.0, 51.0, 36.0),
    "GPSLongitudeRef": "W",
    "GPSLongitude": (70.0, 39.0, 0.0),
    "GPSAltitudeRef": 1,
    "GPSAltitude": 12.5,
    "GPSImgDirectionRef": "M",
    "GPSImgDirection": 350.5,
}
SHOT = Shot(
    "2024-05-01T12:00:00.050-03:30",
    "Test",
    "X1",
    0.004,
    2.8,
    400,
    -33.86,
    -70.65,
    -12.5,
    350.5,
    True,
)
NOWHERE = replace(SHOT, latitude=None)
ZEROS = {"GPSLatitude": (0.0, 0.0, 0.0), "GPSLongitude": (0.0, 0.0, 0.0)}


def dng(folder, exif=None, gps=None):
    return build_dng(folder / "a.dng", exif=EXIF | (exif or {}), gps=GPS | (gps or {}), Model="X1")


def shot_in(data):
    exif = Exif(io.BytesIO(data))
    return read_shot(exif, exif_time(exif))


def same(shot, expected):
    return shot.to_table() == pytest.approx(expected.to_table())


def pillow_exif():
    exif = Image.Exif()
    exif.update({271: "Test", 272: "X1"})
    exif.get_ifd(34665).update(
        zip((36867, 37521, 36881, 33434, 33437, 34855), EXIF.values(), strict=True)
    )
    exif.get_ifd(34853).update(zip((1, 2, 3, 4, 5, 6, 16, 17), GPS.values(), strict=True))
    return exif


@pytest.mark.parametrize(
    ("exif", "gps", "expected"),
    [
        ({}, {}, SHOT),
        ({}, ZEROS, NOWHERE),
        ({}, ZEROS | {"GPSImgDirection": 0.0}, replace(NOWHERE, heading=None)),
        ({}, {"GPSImgDirection": 0.0}, replace(SHOT, heading=0)),
        ({}, {"GPSLatitude": (0.0, 0.0, 0.0)}, replace(SHOT, latitude=0)),
        ({}, {"GPSLatitude": (33.0, 51.6)}, SHOT),
        ({}, {"GPSStatus": "V"}, NOWHERE),
        ({}, {"GPSLatitude": (91.0, 0.0, 0.0)}, NOWHERE),
        ({}, {"GPSLongitude": "7"}, NOWHERE),
        ({}, {"GPSLongitudeRef": None}, NOWHERE),
        ({}, {"GPSImgDirection": 655.35}, replace(SHOT, heading=None)),
        ({"OffsetTimeOriginal": "+99:00"}, {}, replace(SHOT, time="2024-05-01T12:00:00.050")),
        ({"DateTimeOriginal": "0000:00:00 00:00:00"}, {}, replace(SHOT, time="")),
        ({"FNumber": 0.0}, {}, replace(SHOT, f_number=None)),
        ({"ISOSpeedRatings": 65535, "ISOSpeed": 102400}, {}, replace(SHOT, iso=102400)),
    ],
)
def test_a_dng_gives_what_is_sound_of_its_tags(tmp_path, exif, gps, expected):
    assert same(read_raw(dng(tmp_path, exif, gps)).info.shot, expected)


def test_what_is_no_place_has_no_longitude_or_altitude():
    assert not {"longitude", "altitude"} & NOWHERE.to_table().keys()
    assert Shot(latitude=0, longitude=0, altitude=5).to_table() == {}


def test_raws_that_are_no_plain_tiff(tmp_path):
    def box(name, tags):
        alone = Image.Exif()
        alone.update(tags)
        return bytes(4) + name + alone.tobytes()[6:]

    exif, jpeg = pillow_exif(), io.BytesIO()
    Image.new("L", (8, 8)).save(jpeg, "JPEG", exif=exif)
    cr3 = b"\0\0\0\x18ftypcrx " + box(b"CMT1", {271: "Test", 272: "X1"})
    cr3 += box(b"CMT2", exif.get_ifd(34665)) + box(b"CMT4", exif.get_ifd(34853))
    raf = b"FUJIFILMCCD-RAW ".ljust(148) + jpeg.getvalue()
    orf = b"IIRO" + dng(tmp_path).read_bytes()[4:]
    rw2 = b"IIU\0" + build_dng(tmp_path / "b.dng").read_bytes()[4:] + jpeg.getvalue()
    for data in cr3, raf, orf, rw2:
        assert same(shot_in(data), SHOT)


@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_mosaics_in_images(tmp_path, suffix):
    Image.fromarray(speckle()).save(tmp_path / f"a.{suffix}", exif=pillow_exif().tobytes())
    assert same(FileFormat(cfa="RGGB").read(tmp_path / f"a.{suffix}").info.shot, SHOT)


@pytest.mark.parametrize("site", [("-33:51:36", "-70 39 00.0"), (-33.86, 289.35)])
def test_fits(tmp_path, site):
    keys = {"DATE_OBS": "2024-05-01T12:00:00.25", "INSTRUME": "ZWO ASI678MC", "EXPTIME": 30}
    keys |= {"FOCRATIO": 2, "SITELAT": site[0], "SITELONG": site[1], "SITEELEV": 520}
    path = write_fits(tmp_path / "a.fits", scene(), BAYERPAT="RGGB", **keys)
    expected = "2024-05-01T12:00:00.25+00:00", "", "ZWO ASI678MC", 30, 2, None, -33.86, -70.65, 520
    assert same(FileFormat().read(path).info.shot, Shot(*expected))


@given(
    st.lists(st.tuples(st.integers(1, 700), st.integers(0, 255)), max_size=12), st.integers(0, 9)
)
def test_damaged_tags_give_a_shot_that_can_be_sent(tmp_path_factory, changes, cut):
    data = bytearray(dng(tmp_path_factory.getbasetemp()).read_bytes())
    for back, value in changes:
        data[-back] = value
    shot = shot_in(data[: len(data) - cut])
    assert Shot.from_table(json.loads(json.dumps(shot.to_table(), allow_nan=False))) == shot


def test_values_of_the_wrong_kind_are_unknown():
    table = {"time": 5, "make": ["a"], "model": "a\x1b\0b", "iso": "100", "heading": float("nan")}
    assert Shot.from_table(table | {"new": 1}).to_table() == {"model": "ab"}


def test_it_goes_from_a_python_source_over_the_wire(tmp_path):
    frame = checked_frame(read_raw(dng(tmp_path)), "")
    assert same(
        codec.decode(codec.encode(messages.Frame(index=0, info=frame.info))).info.shot, SHOT
    )


@pytest.mark.parametrize(
    "name", ["fusion/front.dng", "raw/nikon_d2h.nef", "raw/rpi_imx296_rpicam.dng"]
)
def test_real_raws_read_as_in_exiftool(name):
    names = {"make": "Make", "model": "Model", "exposure_time": "ExposureTime", "iso": "ISO"}
    tags = json.loads(run("exiftool", "-json", "-n", "-exif:all", shared_data(name)))[0]
    shot = shot_in(shared_data(name).read_bytes())
    time = tags["DateTimeOriginal"] + f".{tags.get('SubSecTimeOriginal', '')}".rstrip(".")
    expected = {key: tags[tag] for key, tag in names.items()}
    assert same(shot, Shot(time, f_number=tags.get("FNumber"), **expected))
