import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import FrameInfo, RawFrame
from rigpipe.sources.listing import natural_key
from rigpipe.sources.parse import parse_source
from tests.sources.capturing import FRAME_BYTES, LAYOUT, is_frame, samples, source
from tests.support import shared_data


def names(value, folder):
    return [entry.name for entry in parse_source(value, folder, "rig").open_replay().entries()]


def touch(folder, *files):
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).touch()


@given(st.lists(st.integers(0, 10**12), unique=True), st.integers(0, 6))
def test_natural_order_is_the_order_of_the_numbers(numbers, digits):
    named = {f"take2_{number:0{digits}}.dng": number for number in numbers}
    assert sorted(named, key=natural_key) == sorted(named, key=named.get)


@pytest.mark.parametrize("value", ["day [1]", "day [1]/", "day [1]/*", "day [1]/*.dng", "d*/f?*"])
def test_a_folder_as_cameras_and_computers_leave_it(tmp_path, value):
    folder = tmp_path / "rig [a] *"
    clutter = ["f1.JPG", "f1.dng.xmp", "._f1.dng", ".DS_Store", "Thumbs.db", "f3.dng.part"]
    touch(folder / "day [1]", "f10.dng", "f2.DNG", "f1.dng", "f5.dng/inside.dng", *clutter)
    assert names(value, folder) == ["f1.dng", "f2.DNG", "f10.dng"]


def test_globs_and_lists(tmp_path):
    touch(tmp_path, "10/a.dng", "9/deep/b.dng", "x[1]_2.dng", "x[1]_1.dng", "y1.dng", "y3.dng")
    assert names("**/?.dng", tmp_path) == ["b.dng", "a.dng"]
    assert names("x[1]_*.dng", tmp_path) == ["x[1]_1.dng", "x[1]_2.dng"]
    assert names("y[12].dng", tmp_path) == ["y1.dng"]
    assert names(["y3.dng", "x[1]_1.dng", "10"], tmp_path) == ["y3.dng", "x[1]_1.dng", "a.dng"]


@pytest.mark.parametrize(
    "value", ["shots\\front", "shots\front", ".\\shots\front\\*.dng", "shots/front\\", "odd\\name"]
)
def test_backslashes_part_folders_even_where_toml_took_them_for_escapes(tmp_path, value):
    touch(tmp_path, "shots/front/1.dng", "odd\\name/1.dng", "odd/name/2.dng")
    assert names(value, tmp_path) == ["1.dng"]


def test_a_raw_beside_its_dng_is_one_shot(tmp_path):
    touch(tmp_path, "1.GPR", "1.dng", "2.GPR")
    assert names(".", tmp_path) == ["1.dng", "2.GPR"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("frnt", 'no such file or folder. Did you mean "front"'),
        ("frnt/1.dng", 'Did you mean "front"'),
        ("front", "no raw files there, only others such as 1.jpg"),
        ("front/*.nef", "no raw files there"),
        ("frnt\\1.dng", 'Did you mean "front"'),
        ("D:\\Users\\front", 'D: is a Windows drive.*Did you mean "front"'),
        ("x" * 300, "no such file"),
    ],
)
def test_no_files_is_a_clear_error(tmp_path, value, words):
    touch(tmp_path, "front/1.jpg")
    with pytest.raises(InputError, match=words):
        names(value, tmp_path)


def test_a_bad_file_fails_alone(tmp_path):
    for number in range(4):
        frame = RawFrame(samples(number), FrameInfo("GRBG", (64.0,) * 4, 4095.0))
        write_dng(tmp_path / f"{number}.dng", frame)
    os.truncate(tmp_path / "0.dng", 3000)
    spec = source(tmp_path, files=".")
    replay = spec.open_replay()
    (tmp_path / "2.dng").unlink()
    for number in (0, 2):
        with pytest.raises(InputError, match=f"{number}.dng"):
            replay.read(number)
    assert all(is_frame(replay.read(number), number) for number in (3, 1, 3))
    assert spec.probe_size() == (64, 48)
    assert spec.check().startswith("3 frames of 64x48 GRBG")
    assert "0.dng: the file is truncated" in spec.check()


@pytest.mark.parametrize("size", [0, 100, FRAME_BYTES + 48, 2 * FRAME_BYTES])
def test_a_headerless_file_of_the_wrong_size_fails_alone(tmp_path, size):
    for number in range(3):
        samples(number).tofile(tmp_path / f"{number}.bin")
    touch(tmp_path, "notes.txt")
    os.truncate(tmp_path / "1.bin", size)
    replay = source(tmp_path, files=".", **LAYOUT).open_replay()
    assert [entry.name for entry in replay.entries()] == ["0.bin", "1.bin", "2.bin"]
    with pytest.raises(InputError, match=rf"1\.bin.* {size} bytes"):
        replay.read(1)
    assert is_frame(replay.read(2), 2)


def test_a_headerless_file_of_many_frames(tmp_path):
    (tmp_path / "clip.raw").write_bytes(b"".join(samples(n).tobytes() for n in range(3)))
    replay = source(tmp_path, files="clip.raw", **LAYOUT).open_replay()
    assert len(replay.entries()) == 3
    assert all(is_frame(replay.read(number), number) for number in (2, 0, 1))

    os.truncate(tmp_path / "clip.raw", 3 * FRAME_BYTES - 10)
    replay = source(tmp_path, stream="clip.raw", **LAYOUT).open_replay()
    assert is_frame(replay.read(1), 1)
    with pytest.raises(InputError, match="middle of frame 2"):
        replay.read(2)


def test_a_pipe_among_files_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "0.raw")
    with pytest.raises(InputError, match="stream"):
        source(tmp_path, files="0.raw", **LAYOUT).check()


def test_real_raws():
    assert parse_source("*.dng", shared_data("fusion"), "rig").probe_size() == (3104, 3000)


def test_a_folder_for_each_shot_is_in_its_frames_names(tmp_path):
    for shot in ("PIC_120010", "PIC_120000"):
        (tmp_path / shot).mkdir()
        samples(0).tofile(tmp_path / shot / "origin_1.raw")
    entries = source(tmp_path, files="*/origin_1.raw", **LAYOUT).open_replay().entries()
    assert [e.name for e in entries] == ["PIC_120000/origin_1.raw", "PIC_120010/origin_1.raw"]
