"""Mosaics in image files as sources: stored, watched, as a flat, and in a recording."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rigpipe.nodes.wire import codec, messages

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.decode import read_raw
from rigpipe.rig.flat import read_flat
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import bundle
from rigpipe.rig.sensors import sensors_of
from rigpipe.sources.checks import checked_info, info_table
from tests.raw.colors import TWO_MATRICES
from tests.raw.dngs import build_dng
from tests.raw.mosaics import WRITERS, scene, write_fits
from tests.sources.capturing import running, source

SAMPLES, KEYS = scene(), {"cfa": "RGGB", "black": 256, "white": 4095}
LENS = {"model": "equidistant", "size": [128, 96], "focal": 40}
HEADERLESS = {"size": [128, 96], "packing": "u16", **KEYS}


def names(folder, **table):
    return [entry.name for entry in source(folder, **table).open_replay().entries()]


@pytest.mark.parametrize("files", [".", "*", "*.png", "f?.*"])
def test_a_folder_or_glob_of_mosaics(tmp_path, files):
    for number in 2, 1:
        WRITERS["grey.png"](tmp_path / f"f{number}.png", SAMPLES + number)
    for name in "f1.jpg", "f1.json", "._f1.png", "f3.png.part", "notes":
        (tmp_path / name).touch()
    spec = source(tmp_path, files=files, **KEYS)
    assert names(tmp_path, files=files, **KEYS) == ["f1.png", "f2.png"]
    assert np.array_equal(spec.open_replay().read(1).samples, SAMPLES + 2)
    assert spec.probe_size() == (128, 96) and spec.read_file(tmp_path / "f1.png").info.white == 4095
    with pytest.raises(InputError, match='cfa = "RGGB"'):
        source(tmp_path, files=files).check()


@pytest.mark.parametrize("files", [".", "*"])
def test_previews_beside_frames_are_left_out(tmp_path, files):
    for name in "1.fits", "1.png", "thumb.tif":
        (tmp_path / name).touch()
    assert names(tmp_path, files=files) == names(tmp_path, files=files, **KEYS) == ["1.fits"]
    (tmp_path / "1.dng").touch()
    assert names(tmp_path, files=files) == names(tmp_path, files=files, white=900) == ["1.dng"]


def test_a_layout_for_an_image_file_is_told_to_go(tmp_path):
    WRITERS["grey.png"](tmp_path / "a.png", SAMPLES)
    with pytest.raises(InputError, match="remove size, packing and stride"):
        source(tmp_path, files="*.png", **HEADERLESS).check()


def test_a_raws_white_is_overruled_and_a_resumed_run_notices(tmp_path):
    build_dng(tmp_path / "a.dng", BlackLevel=64)
    plain, told = (
        source(tmp_path, files="a.dng", **k).open_replay() for k in ({}, {"white": 3400})
    )
    assert (told.read(0).info.black[0], told.read(0).info.white) == (64, 3400)
    assert plain.entries()[0].stamp != told.entries()[0].stamp


def test_fits_files_are_dated_whether_stored_or_watched(tmp_path):
    write_fits(tmp_path / "a.fits", SAMPLES, BAYERPAT="RGGB", DATE_OBS="1970-01-01T00:01:40.5")
    (stored,) = source(tmp_path, files=".").open_replay().entries(dated=True)
    (waiting,) = source(tmp_path, watch=".").backlog()
    assert stored.taken_ns == waiting.taken_ns == 100_500_000_000


@pytest.mark.parametrize("name", ["grey.png", "plain.pgm", "lzw.tif", "plain.fits"])
def test_a_watched_mosaic_is_read_once_it_is_whole(tmp_path, name):
    WRITERS[name](tmp_path / name, SAMPLES)
    data, folder = (tmp_path / name).read_bytes(), tmp_path / "incoming"
    folder.mkdir()
    (folder / name).write_bytes(data[: len(data) // 2])
    (folder / "a preview.bmp").write_bytes(b"BM")
    with running(source(tmp_path, watch="incoming", **KEYS)) as feed:
        assert feed.quiet_for(0.25)
        (folder / name).write_bytes(data)
        assert np.array_equal(feed.next().samples, SAMPLES)
    assert feed.rest() == []


def test_a_watched_folder_of_raws_takes_no_preview_that_comes_first(tmp_path, caplog):
    WRITERS["grey.png"](tmp_path / "1.png", SAMPLES)
    assert source(tmp_path, watch=".").backlog() == source(tmp_path, watch="*").backlog() == []
    assert len(source(tmp_path, watch="*.png").backlog()) == 1
    source(tmp_path, watch=".").open_live()
    assert "1.png is passed over" in caplog.text


def test_a_developed_picture_of_the_lenss_size_is_refused_before_the_run(tmp_path):
    WRITERS["grey.png"](tmp_path / "a.png", np.dstack([SAMPLES, SAMPLES, SAMPLES + 1]))
    camera = {"name": "a", "source": {"files": "*.png", **KEYS}, "lens": LENS}
    (sensor,) = sensors_of(Rig.from_table({"camera": [camera]}, tmp_path / "rig.toml"))
    with pytest.raises(InputError, match="developed colour picture"):
        sensor.check_source()


@pytest.mark.parametrize("table", [KEYS, HEADERLESS])
def test_a_flat_is_read_as_its_camera_is_and_recorded_as_a_dng(tmp_path, table):
    WRITERS["grey.png"](tmp_path / "flat.png", SAMPLES)
    camera = {"name": "a", "source": {"watch": "in", **table}, "vignetting": {"flat": "flat.png"}}
    camera["lens"] = LENS
    rig = Rig.from_table({"camera": [camera]}, tmp_path / "rig.toml")
    (data,) = (data for name, data in bundle(rig).items() if name != "rig.toml")
    (tmp_path / "recorded.dng").write_bytes(data)
    keys = rig.cameras[0].source.sensor_keys
    for flat in read_flat(tmp_path / "flat.png", keys), read_raw(tmp_path / "recorded.dng"):
        assert np.array_equal(flat.samples, SAMPLES)
        assert (flat.info.black[0], flat.info.white) == (256, 4095)
    assert read_flat(build_dng(tmp_path / "own.dng", WhiteLevel=9000), keys).info.white == 9000


@pytest.fixture
def full_info(tmp_path):
    tags = {"BaselineExposure": 1.0, "LinearResponseLimit": 0.8, "ForwardMatrix1": np.eye(3)}
    info = read_raw(build_dng(tmp_path / "a.dng", RGBTables=b"x", **tags, **TWO_MATRICES)).info
    assert info.warnings and len(info.color_profile) == 2
    return info


def test_all_that_a_file_states_is_recorded_and_crosses_the_wire(full_info):
    assert checked_info(json.loads(json.dumps(info_table(full_info))), None, "") == full_info
    assert codec.decode(codec.encode(messages.Frame(index=0, info=full_info))).info == full_info


def test_none_of_it_may_be_out_of_bounds(full_info):
    light = full_info.color_profile[0]
    with pytest.raises(ValueError):
        messages.Frame(index=0, info=replace(full_info, detail_gains=(0, 1, 1)))
    for change in (
        {"baseline_exposure": 99},
        {"linear_limit": 0},
        {"warnings": ("\x1b[2J",)},
        {"warnings": ("x",) * 99},
        {"color_profile": (light,) * 4},
        {"color_profile": (replace(light, white=(0, 0)),)},
        {"color_profile": (replace(light, calibration=((np.nan,) * 3,) * 3),)},
    ):
        with pytest.raises(ValueError):
            messages.Frame(index=0, info=replace(full_info, **change))
        with pytest.raises(InputError):
            checked_info(info_table(replace(full_info, **change)), None, "")
