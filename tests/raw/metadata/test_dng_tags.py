"""A DNG's levels, exposure, time and storage, in every place and form that writers use."""

import io
import os
import struct
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
from PIL import Image

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.decode import raw_size, raw_time, read_raw
from rigpipe.raw.metadata.shot_tags import capture_time
from rigpipe.raw.sensor.preview import normalized_samples
from tests.raw.dngs import build_dng, gain_map, opcode_list, packed, speckle
from tests.support import shared_data

NOON = int(datetime(2024, 5, 1, 12, tzinfo=UTC).timestamp()) * 10**9
DATE = "2024:05:01 12:00:00"
PLACES = {
    "IFD0": lambda tags: tags,
    "IFD0 above the raw": lambda tags: {"first": tags},
    "SubIFD": lambda tags: {"first": {}, **tags},
    "Exif": lambda tags: {"exif": tags},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


@pytest.mark.parametrize("place", PLACES)
def test_tags_count_wherever_they_stand(path, place):
    tags = {"ExposureTime": 0.01, "FNumber": 2.0, "ISOSpeedRatings": 400, "BlackLevel": 64}
    tags |= {"BaselineExposure": 1.5, "BaselineExposureOffset": -0.25, "LinearResponseLimit": 0.7}
    tags |= {"DateTimeOriginal": DATE, "SubsecTimeOriginal": "25", "OffsetTimeOriginal": "+02:00"}
    frame = read_raw(build_dng(path, **PLACES[place](tags)))
    info = frame.info
    assert (info.exposure, info.iso, info.black) == (pytest.approx(0.01), 400, (64,) * 4)
    assert (info.baseline_exposure, info.linear_limit, info.warnings) == (1.25, 0.7, ())
    assert frame.taken_ns == raw_time(path) == NOON - 7200 * 10**9 + 250_000_000


@pytest.mark.parametrize(
    ("tags", "exposure"),
    [
        ({"ShutterSpeedValue": 7.0, "ApertureValue": 3.0}, 1 / 128 / 8),
        ({"ExposureTime": 1.0, "ISOSpeedRatings": 65535, "RecommendedExposureIndex": 102400}, 1024),
        ({"ExposureTime": 1.0, "ISOSpeedRatings": 200, "exif": {"ISOSpeedRatings": 0}}, 2),
    ],
)
def test_other_forms_of_exposure(path, tags, exposure):
    assert read_raw(build_dng(path, **tags)).info.exposure == pytest.approx(exposure)


@pytest.mark.parametrize(
    ("tags", "after_noon"),
    [
        ({"DateTime": DATE, "exif": {"SubsecTime": "5"}}, 0.5),
        ({"DateTime": "2025:01:01 00:00:00", "exif": {"DateTimeDigitized": DATE}}, 0),
        ({"DateTimeOriginal": "    :  :     :  :  ", "DateTime": DATE}, 0),
        ({"DateTimeOriginal": "2024-05-01T12:00:01.25-01:00"}, 3601.25),
        ({"DateTimeOriginal": DATE, "TimeZoneOffset": 1}, -3600),
    ],
)
def test_other_forms_of_time(path, tags, after_noon):
    build_dng(path, **tags)
    assert read_raw(path).taken_ns == raw_time(path) == NOON + int(after_noon * 1e9)


def test_the_time_comes_from_the_header_alone(path):
    class Counting(io.BytesIO):
        count = 0

        def read(self, size):
            self.count += size
            return super().read(size)

    stream = Counting(build_dng(path, gap=10**6, exif={"DateTimeOriginal": DATE}).read_bytes())
    assert capture_time(stream) == NOON and stream.count < 2000


def test_the_time_of_raws_that_are_no_plain_tiff(path):
    exif, jpeg = Image.Exif(), io.BytesIO()
    exif.get_ifd(34665)[36867] = DATE
    Image.new("L", (8, 8)).save(jpeg, "JPEG", exif=exif)
    tiff = build_dng(path, DateTimeOriginal=DATE).read_bytes()
    raf = b"FUJIFILMCCD-RAW ".ljust(148) + jpeg.getvalue()
    for data in raf, b"IIRO" + tiff[4:], b"\0\0\0\x18ftypcrx ".ljust(300) + b"CMT2" + tiff:
        path.write_bytes(data)
        assert raw_time(path) == NOON


def test_what_is_no_file_has_no_time(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert [raw_time(tmp_path / name) for name in ("pipe", "absent", ".", "x" * 300)] == [None] * 4


@pytest.mark.parametrize("name", ["raw/nikon_d2h.nef", "raw/rpi_imx296_rpicam.dng"])
def test_real_raws_have_libraws_time(name):
    import rawpy

    with rawpy.imread(str(shared_data(name))) as raw:
        seconds = raw.other.timestamp.replace(tzinfo=UTC).timestamp()
    assert raw_time(shared_data(name)) // 10**9 == seconds


def test_black_deltas_need_no_black_level(path):
    rows, columns = 200 + 60 * (np.arange(48) // 8 % 2), np.arange(64) // 4
    stored = (np.add.outer(rows, columns) + 500).astype("<u2")
    deltas = {"BlackLevelDeltaV": rows * 1.0, "BlackLevelDeltaH": columns * 1.0}
    frame = read_raw(build_dng(path, [stored.tobytes()], **deltas))
    np.testing.assert_allclose(normalized_samples(frame), 500 / (4095 - 260 - 15), rtol=1.1e-3)


def test_given_levels_overrule_the_files_and_its_noise_stays_the_same(path):
    tags = {"BlackLevel": 95, "NoiseProfile": (4e-4, 1e-5), "LinearResponseLimit": 0.25}
    info = read_raw(build_dng(path, **tags), white=2095).info
    assert (info.black[0], info.white, info.linear_limit) == (95, 2095, 0.5)
    assert (info.noise.shot * 2000, info.noise.read * 2000**2) == pytest.approx((1.6, 160))
    assert read_raw(build_dng(path, BlackLevel=5000), black=(64,) * 4).info.black == (64,) * 4
    with pytest.raises(InputError, match="in the rig file"):
        read_raw(path, white=1000)


def float_bytes(values, bits):
    """Returns (rows, columns, bytes), highest byte first."""
    if bits != 24:
        return values.astype(f">f{bits // 8}").view(np.uint8).reshape(*values.shape, -1)
    words = values.astype(np.float32).view(np.uint32)
    short = words >> 31 << 23 | ((words >> 23 & 255) - 64) << 16 | words >> 7 & 0xFFFF
    return short.astype(">u4").view(np.uint8).reshape(*values.shape, 4)[..., 1:]


@pytest.mark.parametrize("lamp", [1, 4, 50, 6e4])
@pytest.mark.parametrize(("bits", "step"), [(32, 0), (16, 0), (32, 1), (16, 2), (24, 4)])
def test_only_white_level_scales_floats(path, lamp, bits, step):
    light = speckle() / 4095 - 0.08
    light[4:8, 4:8] = lamp
    stored, tags = float_bytes(light, bits), {"BitsPerSample": bits, "SampleFormat": 3}
    segments = [stored[..., ::-1].tobytes()]
    if step:
        tags |= {"Compression": 8, "Predictor": {1: 3, 2: 34894, 4: 34895}[step]}
        tags |= {"TileOffsets": True, "TileWidth": 48, "TileLength": 48}
        tiles = np.split(np.pad(stored, ((0, 0), (0, 32), (0, 0))), 2, axis=1)
        planes = [tile.swapaxes(1, 2).reshape(48, -1) for tile in tiles]
        segments = [zlib.compress(p - np.pad(p, ((0, 0), (step, 0)))[:, :-step]) for p in planes]
    frame = read_raw(build_dng(path, segments, WhiteLevel=None if step else 1, **tags))
    found = normalized_samples(frame)
    assert found[5, 5] == pytest.approx(min(lamp, 16), rel=0.04)
    found[4:8, 4:8] = light[4:8, 4:8]
    np.testing.assert_allclose(found, light, atol=4e-4)


WORDS = speckle().astype("<u2")
WHOLE_TILE = {"TileWidth": 64, "TileLength": 48}
QUIRKS = {
    "a strip with a tile's size": WHOLE_TILE,
    "the same, packed": {"segments": [packed(WORDS, 12)], "BitsPerSample": 12, **WHOLE_TILE},
    "the same, in a SubIFD": {"first": {}, **WHOLE_TILE},
    "strips with a tile's size": {
        "segments": [half.tobytes() for half in np.split(WORDS, 2)],
        "RowsPerStrip": 24,
        **WHOLE_TILE,
    },
    "one tile": {"TileOffsets": True, **WHOLE_TILE},
    "one tile of no size": {"TileOffsets": True},
    "strips apart": {
        "segments": [packed(part, 12) for part in np.split(WORDS, [20, 40])],
        "BitsPerSample": 12,
        "RowsPerStrip": 20,
        "gap": 6,
    },
    "deflated integers": {
        "segments": [zlib.compress(np.diff(WORDS, prepend=np.uint16(0)))],
        "Compression": 8,
        "Predictor": 2,
    },
    "interleaved": {
        "segments": [np.vstack([WORDS[0::2], WORDS[1::2]]).tobytes()],
        "RowInterleaveFactor": 2,
    },
    **{
        f"no {name}": {name: None}
        for name in (
            *("NewSubfileType", "Compression", "SamplesPerPixel", "StripByteCounts", "Make"),
            "CFARepeatPatternDim",
        )
    },
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirks_of_storage(path, quirk):
    frame = read_raw(build_dng(path, BlackLevel=(60, 61, 62, 63), **QUIRKS[quirk]))
    np.testing.assert_array_equal(frame.samples, WORDS)
    assert (frame.info.cfa, frame.info.black, frame.info.white) == ("RGGB", (60, 61, 62, 63), 4095)
    assert raw_size(path) == (64, 48)


def test_deflated_samples_are_linearized_and_cropped(path):
    table, stored = np.arange(256) ** 2 // 16, speckle(low=0, high=256).astype(np.uint8)
    tags = {"Compression": 8, "BitsPerSample": 8, "CFAPattern": (1, 2, 0, 1)}
    tags |= {"LinearizationTable": table, "ActiveArea": (3, 2, 44, 60)}
    frame = read_raw(build_dng(path, [zlib.compress(stored)], **tags))
    np.testing.assert_array_equal(frame.samples, table[stored][3:44, 2:60])
    assert (frame.info.cfa, raw_size(path)) == ("GBRG", (58, 41))


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"ProfileHueSatMapData1": [0.0, 1.2, 1.0]}, "ProfileHueSatMap"),
        ({"ProfileLookTableData": [0.0, 1.2, 1.0]}, "ProfileLookTable"),
        ({"ProfileToneCurve": [0, 0, 0.5, 0.7, 1, 1]}, "ProfileToneCurve"),
        ({"ProfileGainTableMap": bytes(64)}, "ProfileGainTableMap"),
        ({"OpcodeList2": opcode_list((8, bytes(52)))}, "MapPolynomial in OpcodeList2"),
        ({"OpcodeList1": opcode_list(gain_map([[2]], [0] * 4))}, "GainMap in OpcodeList1"),
        ({"ColorMatrix2": np.eye(3)}, "ColorMatrix2 is not applied"),
    ],
)
def test_what_is_not_applied_is_named(path, tags, words):
    (warning,) = read_raw(build_dng(path, **tags)).info.warnings
    assert words in warning


def test_what_changes_nothing_gives_no_warning(path):
    tags = {"ProfileToneCurve": [0.0, 0, 1, 1], "OpcodeList3": opcode_list((1, bytes(68)))}
    assert read_raw(build_dng(path, **tags)).info.warnings == ()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("floats", [False, True])
def test_damage_gives_a_frame_that_can_be_sent_or_a_refusal(path, floats, capfd):
    from rigpipe.nodes.wire.messages import Frame

    tags = {"ColorMatrix2": np.eye(3), "ForwardMatrix1": np.eye(3), "AnalogBalance": (2.0, 1, 1)}
    tags |= {"CalibrationIlluminant1": 17, "CalibrationIlluminant2": 21, "BaselineExposure": 1.0}
    tags |= {
        "BlackLevel": 0.25,
        "BlackLevelDeltaH": np.arange(64) / 99,
        "ActiveArea": (0, 0, 48, 64),
    }
    segment = WORDS.tobytes()
    if floats:
        segment = zlib.compress(WORDS.astype("<f4"))
        tags |= {"SampleFormat": 3, "BitsPerSample": 32, "Compression": 8, "Predictor": 1}
    build_dng(path, [segment], {}, {"DateTimeOriginal": DATE, "ExposureTime": 0.01}, **tags)
    whole, random, refused = np.fromfile(path, np.uint8), np.random.default_rng(0), 0
    for trial in range(150):
        data = whole[: random.integers(whole.size) if trial % 5 == 0 else None].copy()
        if trial % 5:
            data[random.integers(len(segment), data.size, 4)] = random.integers(0, 256, 4)
        data.tofile(path)
        time = raw_time(path)
        try:
            frame = read_raw(path)
        except InputError:
            refused += 1
        else:
            assert Frame(index=0, info=frame.info, taken_ns=frame.taken_ns).taken_ns == time
    assert 30 < refused < trial and capfd.readouterr() == ("", "")


def test_a_huge_count_is_not_read(path):
    data = bytearray(build_dng(path, BlackLevel=1).read_bytes())
    struct.pack_into("<I", data, data.rindex(struct.pack("<HH", 50714, 4)) + 4, 2**32 - 1)
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_raw(path)
