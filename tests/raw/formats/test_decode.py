import gc
import os
import struct
import subprocess
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

from rigpipe.raw.formats.decode import raw_size, read_raw
from rigpipe.raw.formats.write_dng import write_dng as write_plain_dng
from rigpipe.raw.frame import NoiseModel, RawFrame, sites
from rigpipe.simulate.sensor import typical_info
from tests.raw.dngs import CAMERA_FROM_XYZ, gain_map, make_dng, opcode_list, overwrite, speckle
from tests.support import PATTERNS, shared_data, tool

# Where each pattern's first cell, read row by row, has R, the green beside it, the other, and B.
ORDER = {"RGGB": [0, 1, 2, 3], "GRBG": [1, 0, 3, 2], "GBRG": [2, 3, 0, 1], "BGGR": [3, 2, 1, 0]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.dng"


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize(("top", "left"), [(0, 0), (4, 6), (3, 6), (4, 5), (1, 1)])
def test_pattern_and_black_start_at_the_active_area(path, cfa, top, left):
    stored, black = speckle(), np.array([100, 110.5, 120, 130.25])
    area = top, left, 44, 60
    make_dng(path, stored, cfa, ActiveArea=area, BlackLevelRepeatDim=(2, 2), BlackLevel=black)
    frame = read_raw(path)
    np.testing.assert_array_equal(frame.samples, stored[top:44, left:60])
    assert frame.info.cfa == cfa
    assert frame.info.black == tuple(black[ORDER[cfa]])
    assert raw_size(path) == (60 - left, 44 - top)


@pytest.mark.parametrize("repeat", [(1, 1), (1, 2), (4, 4), (3, 2)])
def test_uneven_black_is_levelled(path, repeat):
    random = np.random.default_rng(0)
    pattern = random.integers(200, 260, repeat)
    by_row, by_column = random.integers(-9, 9, 1100), random.integers(-9, 9, 48)
    black = np.tile(pattern, (1100, 48))[:1100, :48] + by_row[:, None] + by_column
    stored = (black + 500).astype(np.uint16)
    stored[7, 9] = 4095
    deltas = {"BlackLevelDeltaV": by_row, "BlackLevelDeltaH": by_column}
    frame = read_raw(
        make_dng(path, stored, BlackLevelRepeatDim=repeat, BlackLevel=pattern, **deltas)
    )
    assert frame.samples[7, 9] == 4095
    light = frame.samples - np.tile(np.reshape(frame.info.black, (2, 2)), (550, 24))
    light[7, 9] = 500
    assert np.abs(light - 500).max() <= 0.501


@pytest.mark.parametrize("write", [{"byteorder": ">"}, {"rowsperstrip": 8}, {"tile": (32, 32)}])
def test_ways_of_storing_samples(path, write):
    frame = read_raw(make_dng(path, write=write, BlackLevel=256, NoiseProfile=(1e-4, 1e-6)))
    np.testing.assert_array_equal(frame.samples, speckle())
    assert (frame.info.black, frame.info.noise) == ((256,) * 4, NoiseModel(1e-4, 1e-6))


def test_levels_are_those_after_linearization(path):
    table, stored = np.arange(256) ** 2 // 4, speckle(low=0, high=256).astype(np.uint8)
    tags = {"LinearizationTable": table, "WhiteLevel": 16000, "LinearResponseLimit": 0.8}
    frame = read_raw(make_dng(path, stored, BlackLevel=64, **tags))
    np.testing.assert_array_equal(frame.samples, table[stored])
    assert (frame.info.black[0], frame.info.white) == (64, 16000)


def test_floating_point_samples_keep_their_scale(path):
    stored = (speckle() / 4095).astype(np.float32)
    frame = read_raw(make_dng(path, stored, WhiteLevel=1, BlackLevel=0.0625))
    black, white = frame.info.black[0], frame.info.white
    light = (frame.samples - black) / (white - black)
    np.testing.assert_allclose(light, (stored - 0.0625) / 0.9375, atol=1e-3)


@pytest.mark.parametrize("neutral", [None, (0, 0, 0)])
def test_a_placeholder_balance_gives_way_to_daylight(path, neutral):
    daylight = CAMERA_FROM_XYZ.reshape(3, 3) @ (0.95047, 1, 1.08883)
    balance = read_raw(make_dng(path, AsShotNeutral=neutral)).info.white_balance
    assert balance == pytest.approx(daylight[1] / daylight, rel=1e-3)


def test_what_a_file_does_not_say_is_none(path):
    frame = read_raw(make_dng(path, AsShotNeutral=None, ColorMatrix1=None))
    info = frame.info
    assert info.white_balance is info.srgb_from_camera is info.exposure is info.iso is None
    assert info.noise is info.shading is frame.timestamp_ns is None


@pytest.mark.parametrize(
    ("profile", "model"),
    [
        ((4e-4, 4e-6, 2e-4, 2e-6, 8e-4, 0), (4e-4, 2e-6)),
        ((2e-4, -1e-9), (2e-4, 0)),
        ((0, 0), None),
        ((np.nan, np.nan), None),
        ((3.2, 40), None),
    ],
)
def test_noise_profile(path, profile, model):
    noise = read_raw(make_dng(path, NoiseProfile=profile)).info.noise
    assert (noise and (noise.shot, noise.read)) == pytest.approx(model)


@pytest.mark.parametrize("zone", ["UTC0", "JST-9"])
def test_exposure_and_time_as_exiftool_writes_them(path, zone, monkeypatch):
    exif = ["ExposureTime=1/250", "FNumber=2.8", "ISO=400", "DateTimeOriginal=2024:03:31 02:30:05"]
    exif += ["SubSecTimeOriginal=025", "OffsetTimeOriginal=-03:30"]
    arguments = [f"-ExifIFD:{tag}" for tag in exif]
    subprocess.run([tool("exiftool"), "-q", *arguments, make_dng(path)], check=True, timeout=60)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        frame = read_raw(path)
    time.tzset()
    assert (frame.info.exposure, frame.info.iso) == pytest.approx((4 / 250 / 2.8**2, 400))
    taken = datetime(2024, 3, 31, 6, 0, 5, tzinfo=UTC)
    assert frame.timestamp_ns == int(taken.timestamp()) * 10**9 + 25_000_000


@pytest.mark.parametrize(
    ("date", "seconds"),
    [
        ("1971:01:01 00:00:07", 31_536_007),
        ("0000:00:00 00:00:00", None),
        ("99999:1:1 00:00:00 ", None),
    ],
)
def test_exposure_and_time_without_an_exif_directory(path, date, seconds):
    frame = read_raw(make_dng(path, DateTime=date, ExposureTime=0.02))
    assert frame.info.exposure == 0.02
    assert frame.timestamp_ns == (seconds and seconds * 10**9)


def gains_everywhere(frame):
    height, width = frame.samples.shape
    return frame.info.shading.grid.at(np.arange(width), np.arange(height))


@pytest.mark.parametrize("cfa", PATTERNS)
def test_gain_maps_reach_their_own_colours(path, cfa):
    v, u = np.mgrid[0:1:3j, 0:1:5j]
    cell = [(0, 0), (0, 1), (1, 0), (1, 1)]
    maps = [gain_map(1 + n + u + v / 2, (*at, 45, 59), pitch=2) for n, at in enumerate(cell)]
    make_dng(path, cfa=cfa, ActiveArea=(3, 5, 48, 64), OpcodeList2=opcode_list((1, b"warp"), *maps))
    y, x = np.mgrid[:45, :59] + 0.5
    expected = [1 + n + x / 59 + y / 45 / 2 for n in ORDER[cfa]]
    np.testing.assert_allclose(gains_everywhere(read_raw(path)), expected, rtol=1e-5)


def test_maps_after_demosaicking_and_radial_vignettes_multiply(path):
    by_colour = gain_map([[[1.1, 1.2, 1.3]]], (0, 0, 600, 800), planes=3)
    radial = 3, struct.pack(">7d", 0.5, 0.25, 0, 0, 0, 0.4, 0.5)
    make_dng(path, speckle((600, 800)), "GBRG", OpcodeList3=opcode_list(by_colour, radial))
    y, x = np.mgrid[:600, :800] + 0.5
    squared = ((x - 320) ** 2 + (y - 300) ** 2) / (480**2 + 300**2)
    expected = np.multiply.outer([1.1, 1.2, 1.2, 1.3], 1 + squared / 2 + squared**2 / 4)
    np.testing.assert_allclose(gains_everywhere(read_raw(path)), expected, rtol=4e-3)


def test_each_circle_can_have_its_own_map(path):
    halves = gain_map([[2]], (0, 0, 100, 200)), gain_map([[3]], (0, 200, 100, 400))
    frame = read_raw(make_dng(path, speckle((100, 400)), OpcodeList2=opcode_list(*halves)))
    gains = gains_everywhere(frame)
    assert (gains[..., :168] == 2).all() and (gains[..., 232:] == 3).all()


@pytest.mark.parametrize("name", ["façade 東 'x'.DNG", os.fsdecode(b"caf\xe9.dng"), "no suffix"])
def test_any_name(path, name):
    frame = read_raw(make_dng(path).rename(path.with_name(name)))
    assert frame.name == name
    np.testing.assert_array_equal(frame.samples, speckle())


def test_an_overstated_length_is_no_truncation(path):
    frame = read_raw(overwrite(make_dng(path), StripByteCounts=20_000))
    np.testing.assert_array_equal(frame.samples, speckle())


def test_samples_outlive_other_threads_decoders(tmp_path):
    paths = [make_dng(tmp_path / f"{n}.dng", speckle() + n) for n in range(24)]
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(read_raw, paths))
    gc.collect()
    for n, frame in enumerate(frames):
        np.testing.assert_array_equal(frame.samples, speckle() + n)


def test_a_nikon_has_its_own_white_level_and_margins():
    frame = read_raw(shared_data("raw/nikon_d2h.nef"))
    assert (frame.samples.shape, frame.info.cfa, frame.info.white) == ((1648, 2482), "GBRG", 3827)
    assert frame.info.white_balance == (563 / 256, 1, 373 / 256)
    assert frame.info.exposure == pytest.approx(2 / 500 / 64)


def test_magic_lantern_states_no_exposure():
    frame = read_raw(shared_data("raw/canon_550d_magiclantern.dng"))
    assert frame.info.exposure is frame.info.iso is frame.timestamp_ns is None


def test_the_fusion_pair_was_exposed_differently():
    front, back = (read_raw(shared_data(f"fusion/{side}.dng")) for side in ("front", "back"))
    assert front.info.exposure / back.info.exposure == pytest.approx(3413 / 1859)
    assert front.info.noise.shot == pytest.approx(7.81e-5)


def test_a_gopros_gain_maps_lift_its_corners():
    gains = read_raw(shared_data("raw/gopro_hero6_gainmap.dng")).info.shading.gains
    assert gains.shape == (4, 23, 23)
    np.testing.assert_allclose(gains[:, 11, 11], 1, atol=0.01)
    np.testing.assert_allclose(gains.max(axis=(1, 2)), 2.08, atol=0.01)


@pytest.mark.parametrize("cfa", PATTERNS)
def test_sites(cfa):
    assert [2 * y + x for x, y in sites(cfa)] == ORDER[cfa]


def test_a_files_bytes_do_not_wait_for_the_garbage_collector(tmp_path):
    frame = RawFrame(np.ones((1024, 1024), np.uint16), typical_info())
    write_plain_dng(tmp_path / "a.dng", frame)
    read_raw(tmp_path / "a.dng")
    gc.disable()
    tracemalloc.start()
    try:
        read_raw(tmp_path / "a.dng")
        assert tracemalloc.get_traced_memory()[0] < frame.samples.nbytes / 4
    finally:
        tracemalloc.stop()
        gc.enable()
