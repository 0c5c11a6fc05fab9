"""Inspects a few raws of each sensor for what a rig file needs to say of it."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigpipe.calibration.circles import Circle, find_circles
from rigpipe.calibration.init.layout import camera_names, guess_layout
from rigpipe.calibration.init.sequences import RawSequence, find_sequences, joined
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_CAMERAS
from rigpipe.raw.decode import read_raw
from rigpipe.raw.frame import RawFrame, Triple
from rigpipe.raw.preview import grey_picture, preview
from rigpipe.raw.quiet import quietly
from rigpipe.raw.tags import read_tags

_FRAMES, _TRIES = 3, 8
_GREEN_CAST = 1.25  # a sensor's green outweighs both other colours by more than this
_FILM_DIAGONAL = math.hypot(36, 24)
# Whether the picture is mirrored, and the camera's roll, for each of LibRaw's flips.
_FLIPS = (
    (False, 0),
    (True, 0),
    (True, 180),
    (False, 180),
    (True, -90),
    (False, -90),
    (False, 90),
    (True, 90),
)


@dataclass(frozen=True)
class SensorSurvey:
    sequence: RawSequence
    size: tuple[int, int]
    circles: Sequence[Circle]
    mirror: bool
    roll: float
    focal: float | None  # in pixels, where the raw states a 35 mm equivalent
    balance: Triple | None  # a guess, where the raws state none and plainly need one


def survey_sensors(paths: Sequence[Path]) -> list[SensorSurvey]:
    """Sorts the raws at `paths` by sensor, and surveys each sensor."""
    sequences = find_sequences(paths)
    if not sequences:
        return []
    if len(paths) == 1:
        # A calibration's cameras go to these in order, and "back" sorts before "front".
        names = camera_names([sequence.label for sequence in sequences[:MAX_CAMERAS]])
        if "front" in names and len(names) == len(sequences):
            sequences = [sequences[index] for index in guess_layout(names)[0]]
    first = _survey(sequences[0])
    lone_files = all(len(sequence.files) == 1 for sequence in sequences)
    if len(first.circles) == 2 and lone_files and len({s.files[0].parent for s in sequences}) == 1:
        # Each of these is a whole frame set, whatever it is called.
        return [_survey(joined(sequences))] if len(sequences) > 1 else [first]
    if len(sequences) > MAX_CAMERAS:
        raise InputError(
            f"{paths[0]}: the raws' names and folders make {len(sequences)} cameras, and the limit "
            f"is {MAX_CAMERAS}. Put each camera's raws in a folder of its own, numbered alike."
        )
    return [first, *map(_survey, sequences[1:])]


def _survey(sequence: RawSequence) -> SensorSurvey:
    """Surveys a few of the frames. Raises the first one's error if none can be read."""
    files = sequence.files
    spread = np.linspace(0, len(files) - 1, _FRAMES).round().astype(int).tolist()
    pictures, errors, first = [], [], None
    for index in dict.fromkeys([*spread, *range(min(len(files), _TRIES))]):
        try:
            frame = read_raw(files[index])
        except InputError as error:
            errors.append(error)
            continue
        first = first or (files[index], frame)
        if frame.samples.shape == first[1].samples.shape:
            grey, scale = grey_picture(frame)
            pictures.append(grey)
        if len(pictures) == _FRAMES:
            break
    if first is None:
        raise errors[0]
    path, frame = first
    height, width = frame.samples.shape
    flip, equivalent = _flip_and_focal(path)
    focal = equivalent * math.hypot(width, height) / _FILM_DIAGONAL or None
    circles = find_circles(pictures, scale)
    return SensorSurvey(
        sequence, (width, height), circles, *_FLIPS[flip], focal, _grey_world(frame)
    )


def _grey_world(frame: RawFrame) -> Triple | None:
    if frame.info.white_balance not in (None, (1, 1, 1)):
        return None
    colours = preview(frame)[::4, ::4].reshape(-1, 3)
    red, green, blue = colours[colours.max(axis=1) < 0.9].sum(axis=0, dtype=float).tolist()
    if not (green / 16 < min(red, blue) and max(red, blue) < green / _GREEN_CAST):
        return None
    return round(green / red, 2), 1.0, round(green / blue, 2)


def _flip_and_focal(path: Path) -> tuple[int, float]:
    import rawpy

    data, raw = path.read_bytes(), rawpy.RawPy()
    with quietly():
        raw.open_buffer(io.BytesIO(data))
        equivalent = read_tags(data).exif.get("FocalLengthIn35mmFilm")
    return raw.sizes.flip % 8, equivalent if isinstance(equivalent, int) and equivalent > 4 else 0
