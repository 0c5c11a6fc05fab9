"""Checks that each tolerance is tight enough to catch a real fault."""

from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest

from tests.released.pictures import CHANGES, mismatch, pictures_in, read_frames, tolerance_of
from tests.released.stored import HERE, RUNS


def with_colors(frames, change):
    white, spoiled = np.iinfo(frames.dtype).max, frames.copy()
    spoiled[..., :3] = np.rint(change(frames[..., :3] / white).clip(0, 1) * white)
    return spoiled


def shifted(axis):
    """Moves the colours by a pixel. The edge repeats, as wrapping would be easier to catch."""
    return lambda bgr: bgr.take(np.arange(-1, bgr.shape[axis] - 1), axis, mode="clip")


FAULTS = {
    "a pixel to the right": shifted(2),
    "a pixel down": shifted(1),
    "red and blue swapped": lambda bgr: bgr[..., ::-1],
    "2% brighter": lambda bgr: bgr * 1.02,
    "2% less red": lambda bgr: bgr * (1, 1, 0.98),
    "another curve": lambda bgr: bgr**1.03,
}


def groups(run):
    """Returns a run's pictures by their tolerance, so that a tight one hides no loose one."""
    found, folder = defaultdict(dict), run.stored("expected")
    for picture in pictures_in(folder):
        if not picture.name.endswith(".mask.png"):
            found[tolerance_of(run, picture)][picture] = read_frames(folder / picture)
    assert found
    return found.items()


@pytest.mark.parametrize("run", RUNS, ids=str)
def test_spoiled_colours_are_caught(run):
    for tolerance, pictures in groups(run):
        assert not any(mismatch(each, each, tolerance) for each in pictures.values())
        for name, fault in FAULTS.items():
            if "swapped" in name and run.release == "12ce3b5" and run.live:
                continue  # the sensor's colours of a grey ramp
            spoiled = ((with_colors(each, fault), each) for each in pictures.values())
            assert any(mismatch(*pair, tolerance) for pair in spoiled), (name, *pictures)


@pytest.mark.parametrize(
    "run", [r for r in RUNS if r.name not in ("every-key", "mosaics")], ids=str
)
def test_a_wrong_frame_is_caught(run):
    cases = []
    for tolerance, pictures in groups(run):
        for picture, frames in pictures.items():
            if len(frames) > 1:
                cases.append(
                    (picture, np.concatenate([frames[:1], frames[:-1]]), frames, tolerance)
                )
            for other, wrong in pictures.items():
                if other != picture and other.with_stem(picture.stem) == picture:
                    cases.append((picture, wrong, frames, tolerance))
    assert cases
    assert [picture for picture, *case in cases if not mismatch(*case)] == []


def test_one_pixel_of_another_alpha_or_mask_is_caught_whatever_the_table_allows(monkeypatch):
    run = next(run for run in RUNS if str(run) == "12ce3b5/video")
    monkeypatch.setattr("tests.released.pictures.CHANGES", [(run.release, "*", "", (100,) * 3)])
    for picture in map(Path, ("front/000000.png", "front.mask.png")):
        frames = read_frames(run.stored("expected") / picture)
        spoiled = frames.copy()
        spoiled[0, 5, 5, -1] ^= 1
        assert mismatch(spoiled, frames, tolerance_of(run, picture))


def test_every_change_names_some_picture():
    for release, pattern, *_ in CHANGES:
        pictures = pictures_in(HERE / release / "expected")
        assert any(fnmatchcase(str(each), pattern) for each in pictures), pattern
