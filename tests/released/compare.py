"""Checks that today's JSON data and output folders hold all that a release's did."""

import json
from pathlib import Path

import pytest
from PIL import ExifTags, Image

from tests.cluster import manifest
from tests.released.pictures import mismatch, pictures_in, read_frames, read_video, tolerance_of
from tests.released.stored import unpack_expected


def assert_holds(now, released, where=""):
    """Asserts that JSON data has all that the released data had. It may have more keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{where}/{key}"
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), where
        for index, value in enumerate(released):
            assert_holds(now[index], value, f"{where}/{index}")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-5, abs=1e-9), where
    else:
        assert now == released, where


def assert_matches_release(out, run):
    """Asserts that `out` has the files, records and pictures that the release's run ended with."""
    expected = unpack_expected(run, out.parent, "expected")
    for path in filter(Path.is_file, expected.rglob("*")):
        ours = out / path.relative_to(expected)
        assert ours.is_file(), ours
        if path.suffix == ".json":
            assert_holds(json.loads(ours.read_text()), json.loads(path.read_text()), path.name)
        elif path.suffix == ".csv":
            assert ours.read_text() == path.read_text()
        elif path.suffix == ".mp4":
            assert read_video(ours)[0] == pytest.approx(read_video(path)[0]), ours
        elif path.suffix in (".png", ".jpg"):
            _assert_same_shot(ours, path)
    assert _view_files(out) == _view_files(expected)
    records = manifest(expected)
    assert records
    for record in records:
        del record["latency_ms"]
        for camera in record["cameras"].values() if run.live else ():
            del camera["index"]  # a live camera counts from a random number
    assert_holds(manifest(out), records, "manifest")
    problems = []
    for picture in pictures_in(expected):
        now, released = read_frames(out / picture), read_frames(expected / picture)
        if problem := mismatch(now, released, tolerance_of(run, picture)):
            problems.append(f"{run}/{picture}: {problem}")
    assert not problems, "\n".join(problems)


def _assert_same_shot(ours, path):
    """Asserts that a still keeps its Exif tags, and states a place only if it did."""
    with Image.open(ours) as now, Image.open(path) as released:
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            tags, released_tags = (each.getexif().get_ifd(directory) for each in (now, released))
            assert_holds(tags, released_tags, str(ours))
            if directory == ExifTags.IFD.GPSInfo:
                assert bool(tags) == bool(released_tags), ours


def _view_files(out):
    return sorted(path.relative_to(out) for path in out.glob("*/*"))
