"""Compares today's pictures with a release's, allowing for each deliberate change since."""

from fnmatch import fnmatchcase
from typing import NamedTuple

import cv2
import numpy as np
import pytest


class Difference(NamedTuple):
    """Holds how far two pictures' colours differ, in percent of white, in a video's worst frame."""

    peak: float  # of any one sample
    mean: float  # of all samples
    bias: float  # of any channel's average, which a wrong gain moves and other denoising does not
    rim: float = 0.0  # of a sample within two pixels of transparent ones, which the rest leave out


_RIM = "tables and samples go on past the image circle in another way"
_SEAMS = f"{_RIM}, and seams have other grids"
# A row for each deliberate change: the release, its pictures in expected/, why, and the tolerance.
# A picture gets the largest of each measure among its rows. Set them about a quarter above what
# the failing test reports.
CHANGES = [
    ("12ce3b5", "every-key/ahead/*", "it cut off unclipped highlights", (0.14, 0.001, 0.001)),
    ("12ce3b5", "every-key/mapped/*", "it cut off unclipped highlights", (12, 0.04, 0.09)),
    ("12ce3b5", "launch/*", "fast has other weights", (0.45, 0.1, 0.02)),
    ("12ce3b5", "python-source/*", "fast has other weights", (0.55, 0.14, 0.06)),
    ("12ce3b5", "recording/*", "fast has other weights", (0.6, 0.16, 0.05)),
    ("12ce3b5", "stills/*/00000[12].png", "fast has other weights", (6, 0.85, 0.16)),
    ("12ce3b5", "video/*.mp4", "fast has other weights", (7, 1.3, 0.36)),
    ("12ce3b5", "every-key/ahead/*", _RIM, (2, 0.18, 0.05)),
    ("12ce3b5", "every-key/layer/*", _RIM, (10.7, 0.04, 0.012, 50)),
    ("fdc5ddc", "stills/[fb]*/*.png", _RIM, (4, 0.11, 0.09, 34)),
    ("fdc5ddc", "live-stills/[fb]*/*.png", _RIM, (1.6, 0.25, 0.15, 18)),
    ("fdc5ddc", "*video/[fb]*.mp4", _RIM, (35, 1.1, 0.3)),
    ("fdc5ddc", "*/panorama/*.png", _SEAMS, (4.1, 0.36, 0.08)),
    ("fdc5ddc", "*/panorama/*.jpg", _SEAMS, (5.9, 0.73, 0.17)),
    ("fdc5ddc", "live-video/panorama.mp4", "fast solves roots for 4:2:0", (7, 1.1, 0.5)),
]

_ROUNDING = (100 * 2.001 / 65535,) * 3  # two levels: another processor may round differently
# With no change. A lossy encoder loses other details in another version, or after such rounding.
UNCHANGED = {".png": _ROUNDING, ".tiff": _ROUNDING, ".jpg": (4, 0.5, 0.1), ".mp4": (7, 1.1, 0.3)}


def tolerance_of(run, picture):
    """Returns how far a picture may differ. Its path is relative to the run's folder."""
    if picture.name.endswith(".mask.png"):
        return Difference(0, 0, 0)
    rows = [
        tolerance
        for release, pattern, _, tolerance in CHANGES
        if release == run.release and fnmatchcase(f"{run.name}/{picture}", pattern)
    ]
    return Difference(
        *np.max([Difference(*each) for each in (UNCHANGED[picture.suffix], *rows)], axis=0).tolist()
    )


def pictures_in(out):
    """Returns the relative paths of a folder's stills, masks and videos."""
    paths = (path for path in out.rglob("*") if path.suffix in UNCHANGED and path.is_file())
    return sorted(path.relative_to(out) for path in paths)


def read_video(path):
    """Returns the frames' times and pixels."""
    with pytest.importorskip("av").open(str(path)) as video:
        frames = list(video.decode(video=0))
    return [f.time for f in frames], np.array([f.to_ndarray(format="bgr24") for f in frames])


def read_frames(path):
    """Returns a still or a video as (frames, height, width, channels)."""
    if path.suffix == ".mp4":
        return read_video(path)[1]
    return np.atleast_3d(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))[None]


def mismatch(now, released, tolerance):
    """Says how frames differ from the released ones beyond the tolerance, or returns None."""
    if (now.shape, now.dtype) != (released.shape, released.dtype):
        return f"{now.shape} {now.dtype}, not {released.shape} {released.dtype}"
    if not np.array_equal(now[..., 3:], released[..., 3:]):
        return "another alpha"
    error = (now.astype(float) - released)[..., :3] * 100 / np.iinfo(now.dtype).max
    rim = 0.0
    if tolerance.rim and now.shape[-1] == 4:
        near = np.array([cv2.erode(each, np.ones((5, 5))) for each in now[..., 3]]) == 0
        rim, error = abs(error[near]).max(initial=0), error * ~near[..., None]
    measured = (
        abs(error).max(),
        abs(error).mean((1, 2, 3)).max(),
        abs(error.mean((1, 2))).max(),
        rim,
    )
    if np.greater(measured, tolerance).any():
        return f"{Difference(*np.round(measured, 4).tolist())} is beyond {tolerance}"
    return None
