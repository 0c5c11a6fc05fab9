import itertools
import re
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.calibration.init.layout import camera_names, guess_layout
from rigpipe.calibration.init.notes import Notes
from rigpipe.calibration.init.sequences import find_sequences
from rigpipe.core.names import check_name, folded
from rigpipe.output.layout import RESERVED
from rigpipe.sources.listing import find_files, is_raw_name, may_be_frame


@pytest.mark.parametrize(
    ("files", "counts"),
    [
        ("front.dng back.dng flat.dng notes.txt", {"back": 1, "front": 1}),
        ("GPFR0001.DNG GPFR0002.DNG GPBK0001.DNG GPBK0002.DNG", {"back": 2, "front": 2}),
        ("cam1_001.dng cam1_002.dng cam10_001.dng cam10_002.dng", {"cam1": 2, "cam10": 2}),
        ("cam0.dng cam1.dng", {"cam0": 1, "cam1": 1}),
        ("0001_0.dng 0001_1.dng 0002_0.dng 0002_1.dng", {"0": 2, "1": 2}),
        ("IMG_20240101_00_001.dng IMG_20240102_00_002.dng", {"shoot": 2}),
        ("1.dng 2.dng 3.dng flat.dng", {"shoot": 3}),
        ("a1.dng a2.dng ab1.dng ab2.dng", {"a": 2, "ab": 2}),
        ("a/1.dng a/2.dng b/day/1.nef stray.dng out/a/0.png flats/1.dng", {"a": 2, "b": 1}),
        ("DCIM/100GBACK/GPBK1.dng DCIM/100GFRNT/GPFR1.dng", {"back": 1, "front": 1}),
    ],
)
def test_cameras_are_told_apart_and_their_sources_name_their_files(tmp_path, files, counts):
    for name in files.split():
        (path := tmp_path / "shoot" / name).parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    found = find_sequences([tmp_path / "shoot"])
    names = camera_names([sequence.label for sequence in found])
    assert {name: len(s.files) for name, s in zip(names, found, strict=True)} == counts
    for sequence in found:
        named = [
            f for path in sequence.source for f in find_files(path, is_raw_name, may_be_frame, "")
        ]
        assert named == list(sequence.files)


def card(folder, names):
    """Writes files of distinct bytes, by names with braces as a shell's, parted by semicolons."""
    for name in names.split(";"):
        pieces = [piece.split(",") for piece in re.split("[{}]", name)]
        for path in (folder / ("".join(each) + ".dng") for each in itertools.product(*pieces)):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(str(path))


def cameras_in(folder, *paths):
    """Returns each camera's source by its name, and the notes."""
    found = find_sequences(paths or [folder], notes := Notes())
    names = camera_names([sequence.label for sequence in found])
    return dict(zip(names, (sequence.source for sequence in found), strict=True)), notes


def counted(sources):
    return {
        name: sum(len(find_files(path, is_raw_name, may_be_frame, "")) for path in source)
        for name, source in sources.items()
    }


PAIR = {"front": 2, "back": 2}


@pytest.mark.parametrize(
    ("names", "later", "counts"),
    [
        ("GP{FR,BK}0001", "GP{FR,BK}0002", PAIR),
        ("gp{fr,bk}0001;GP{FR,BK}0002", "GP{FR,BK}0003", {"front": 3, "back": 3}),
        (
            "PIC_20240501_1200/origin_{1,2}",
            "PIC_20240502_0900/origin_{1,2}",
            {"origin_1": 2, "origin_2": 2},
        ),
        ("shot{1,2}/{1,2}", "shot3/{1,2}", {"1": 3, "2": 3}),
        ("{beach,wood}/GP{FR,BK}0001", "town/GP{FR,BK}0009", {"front": 3, "back": 3}),
        ("{beach,wood}/{front,back}/IMG_1", "town/{front,back}/IMG_1", {"front": 3, "back": 3}),
        ("{front,back}/{beach,wood}/IMG_1", "{front,back}/town/IMG_1", {"front": 3, "back": 3}),
        ("{front,back}/DCIM/100GOPRO/GOPR0999", "{front,back}/DCIM/101GOPRO/GOPR1000", PAIR),
        (
            "DCIM/10{0,1}{GFRNT/GPFR,GBACK/GPBK}0001",
            "DCIM/100GBACK/GPBK0002",
            {"front": 2, "back": 3},
        ),
        ("2024-05-0{1,2}/IMG_0001", "2024-06-01/IMG_0001", {"card": 3}),
        ("{front,back}/{GOPR0001,G0010002}", "front/GOPR0003", {"front": 3, "back": 2}),
        ("{north,south}/IMG_0001", "north/IMG_0002", {"north": 2, "south": 1}),
    ],
)
def test_shots_and_shoots_are_no_cameras_and_later_ones_are_taken_in(
    tmp_path, names, later, counts
):
    card(folder := tmp_path / "card", names)
    sources, _ = cameras_in(folder)
    card(folder, later)
    assert counted(sources) == counts


def test_shoots_that_a_shell_names_one_by_one_are_joined_and_the_guess_is_told(tmp_path):
    card(tmp_path, "{beach,wood}/GP{FR,BK}0001;misc/x")
    sources, notes = cameras_in(tmp_path, *sorted(tmp_path.iterdir()))
    assert counted(sources) == PAIR
    assert "beach, wood look like" in notes.guesses[0] and "misc" in notes.left_out[0]


@pytest.mark.parametrize(
    "copy",
    ["% (1)", "%(2)", "% copy", "% copy 2", "% 2", "% - Copy (2)", "% - Kopie", "Copy of %", "%-1"],
)
@pytest.mark.parametrize("original", ["front/IMG_0002", "GPFR0002"])
def test_a_stray_copy_is_named_and_left_out(tmp_path, original, copy):
    card(tmp_path, "{front,back}/IMG_000{1,2}" if "/" in original else "GP{FR,BK}000{1,2}")
    path = tmp_path / f"{original}.dng"
    (stray := path.with_stem(copy.replace("%", path.stem))).write_text("edited")
    sources, notes = cameras_in(tmp_path)
    assert counted(sources) == PAIR
    assert [stray.name in line for line in notes.left_out] == [True]


def test_clashing_names_are_a_second_camera_unless_the_bytes_are_the_same(tmp_path):
    card(tmp_path, "IMG_000{1,2}{, (1)}")
    assert list(counted(cameras_in(tmp_path)[0]).values()) == [2, 2]
    for number in (1, 2):
        shutil.copy(tmp_path / f"IMG_000{number}.dng", tmp_path / f"IMG_000{number} (1).dng")
    assert list(counted(cameras_in(tmp_path)[0]).values()) == [2]


def test_a_copied_folder_is_left_out(tmp_path):
    card(tmp_path, "{front,back}/IMG_000{1,2}")
    shutil.copytree(tmp_path / "front", tmp_path / "front - Copy")
    assert counted(cameras_in(tmp_path)[0]) == PAIR


@given(st.lists(st.text(max_size=200) | st.sampled_from(["a", "A", "panorama", ". ."]), max_size=6))
def test_any_labels_give_legal_and_distinct_names(labels):
    names = {folded(check_name(name)) for name in camera_names(labels)}
    assert len(names) == len(labels) and names.isdisjoint(RESERVED)


@pytest.mark.parametrize(
    ("names", "poses"),
    [
        (["Rear", "camFront"], [(1, 0, 0), (0, 180, 0)]),
        (["back", "front", "left", "right"], [(1, 0, 0), (3, 90, 0), (0, 180, 0), (2, -90, 0)]),
        (["a", "b", "top", "c"], [(0, 0, 0), (1, 120, 0), (3, 240, 0), (2, 0, 90)]),
    ],
)
def test_layouts(names, poses):
    assert [(index, *pose[:2]) for index, pose in guess_layout(names)[0].items()] == poses
