import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.calibration.init.layout import camera_names, guess_layout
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
