"""Inspects a few raws of each sensor for what a rig file needs to say of it."""

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rigpipe.calibration.align.frames import ReducedFrame
from rigpipe.calibration.circles import Circle, find_circles
from rigpipe.calibration.init.layout import camera_names, guess_layout, may_name_a_camera
from rigpipe.calibration.init.notes import Notes, listed
from rigpipe.calibration.init.raw_sequence import RawSequence, joined
from rigpipe.calibration.init.sequences import find_sequences
from rigpipe.calibration.init.shoots import shoots_guess
from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_CAMERAS
from rigpipe.geometry.pose import Pose
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.formats.quiet import quietly
from rigpipe.raw.frame import RawFrame, Triple
from rigpipe.raw.metadata.tags import read_tags
from rigpipe.raw.sensor.preview import grey_picture, preview, split_blocks
from rigpipe.sources.listing import is_mosaic_name
from rigpipe.sources.stored.files import first_size

_FRAMES, _TRIES = 3, 8
# A sensor's green outweighs the other colours' mean by more than this. Stated gains need more.
_GREEN_CAST, _PLAIN_GREEN_CAST = 1.25, 1.35
_SOME_GREY = 0.01  # a share of the picture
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
_FLIP_BY_ORIENTATION = {2: 1, 3: 3, 4: 2, 5: 4, 6: 6, 7: 7, 8: 5}


@dataclass(frozen=True)
class SensorSurvey:
    sequence: RawSequence
    file_format: FileFormat
    size: tuple[int, int]
    circles: Sequence[Circle]
    mirror: bool
    roll: float
    focal: float | None  # in pixels, where the raw states a 35 mm equivalent
    balance: Triple | None  # a guess, where the raws state none and plainly need one
    first: ReducedFrame
    pose: Pose | None = None  # of a position on a panoramic head


def survey_sensors(
    paths: Sequence[Path], file_format: FileFormat, notes: Notes
) -> list[SensorSurvey]:
    """Sorts the raws at `paths` by sensor, and surveys each sensor."""
    sequences = find_sequences(paths, notes, mosaics_first=bool(file_format.cfa))
    if not sequences:
        return []
    if len(paths) == 1:
        # A calibration's cameras go to these in order, and "back" sorts before "front".
        names = camera_names([sequence.label for sequence in sequences[:MAX_CAMERAS]])
        if "front" in names and len(names) == len(sequences):
            sequences = [sequences[index] for index in guess_layout(names)[0]]
    first = _survey(sequences[0], file_format)
    folders = list(dict.fromkeys(sequence.files[0].parent for sequence in sequences))
    if len(sequences) > 1 and len(first.circles) > 1 and _are_whole_sets(sequences, first):
        notes.guesses += [shoots_guess(folders)] * (len(folders) > 1)
        return [_survey(joined(sequences, folders[0].name), file_format)]
    if len(sequences) > MAX_CAMERAS:
        raise InputError(
            f"{paths[0]}: the raws' names and folders make {len(sequences)} cameras, and the limit "
            f"is {MAX_CAMERAS}. Put each camera's raws in a folder of its own, numbered alike."
        )
    if len(folders) > 1 and not any(may_name_a_camera(sequence.label) for sequence in sequences):
        notes.guesses.append(
            f"the folders {listed(folders)} are of different cameras. If they are shoots of the "
            "same, run init on one, and give the others to `rigpipe run --source`."
        )
    return [first, *(_survey(sequence, file_format) for sequence in sequences[1:])]


def _are_whole_sets(sequences: Sequence[RawSequence], first: SensorSurvey) -> bool:
    """Tells whether raws with several circles each are of one camera, whatever they are called."""
    lone_files = all(len(sequence.files) == 1 for sequence in sequences)
    one_folder = len({sequence.files[0].parent for sequence in sequences}) == 1
    named = all(may_name_a_camera(sequence.label) for sequence in sequences)
    sizes = {first_size(sequence.files, first.file_format) for sequence in sequences[:_TRIES]}
    return sizes <= {first.size, None} and ((lone_files and one_folder) or not named)


def _survey(sequence: RawSequence, file_format: FileFormat) -> SensorSurvey:
    """Surveys a few of the frames. Raises the first one's error if none can be read."""
    files = sequence.files
    spread = np.linspace(0, len(files) - 1, _FRAMES).round().astype(int).tolist()
    pictures, errors, first = [], [], None
    for index in dict.fromkeys([*spread, *range(min(len(files), _TRIES))]):
        try:
            frame = file_format.read(files[index])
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
        if is_mosaic_name(files[0].name) and not file_format.cfa:
            raise InputError(
                f"{errors[0]} For `rigpipe init`, the pattern is --cfa, as --cfa RGGB."
            )
        raise errors[0]
    path, frame = first
    height, width = frame.samples.shape
    flip, equivalent = _flip_and_focal(path)
    focal = equivalent * math.hypot(width, height) / _FILM_DIAGONAL or None
    if (
        file_format.is_mosaic(path)
        and not file_format.black
        and (level := _pedestal(pictures, scale))
    ):
        black = round(level * frame.info.white)
        return _survey(sequence, FileFormat(**file_format.given, black=(black,) * 4))
    circles = find_circles(pictures, scale)
    return SensorSurvey(
        sequence,
        file_format,
        (width, height),
        circles,
        *_FLIPS[flip],
        focal,
        _grey_world(frame),
        ReducedFrame.of(frame),
    )


def _pedestal(pictures: Sequence[Array], scale: int) -> float:
    """Measures a black that is not stated, outside the image circles. Returns 0 if it cannot."""
    smooth = cv2.blur(pictures[0], (15, 15))
    darkest, brightest = np.percentile(smooth[::4, ::4], [2, 98]).tolist()
    if darkest < 0.01 * brightest or not find_circles([p - darkest for p in pictures], scale):
        return 0
    return float(np.median(smooth[smooth < darkest + 0.005 * (brightest - darkest) + 1e-9]))


def _grey_world(frame: RawFrame) -> Triple | None:
    """Guesses a balance for green samples. A Raspberry Pi may state gains of 1 for such."""
    if frame.info.white_balance not in (None, (1, 1, 1)):
        return None
    colours = split_blocks(preview(frame), 4).reshape(-1, 16, 3)
    colours = colours[colours.max(axis=(1, 2)) < 0.9].mean(axis=1)
    red, green, blue = colours.sum(axis=0, dtype=float).tolist()
    cast = _GREEN_CAST if frame.info.white_balance is None else _PLAIN_GREEN_CAST
    if not (
        green / 16 < min(red, blue) <= max(red, blue) < green and red * blue < (green / cast) ** 2
    ):
        return None
    # A wood is green too, but if its samples are balanced, some of them are grey.
    lit = colours[colours[:, 1] > 0.25 * green / len(colours)]
    if frame.info.white_balance and (lit.max(axis=1) < 1.15 * lit.min(axis=1)).mean() > _SOME_GREY:
        return None
    return round(green / red, 2), 1.0, round(green / blue, 2)


def _flip_and_focal(path: Path) -> tuple[int, float]:
    """Returns LibRaw's flip, and the 35 mm equivalent focal length or else 0."""
    import rawpy

    data, raw = path.read_bytes(), rawpy.RawPy()
    tags = read_tags(data)
    flip = _FLIP_BY_ORIENTATION.get(int(tags.first("Orientation")), 0)
    with quietly(), suppress(rawpy.LibRawError, OSError):  # it cannot open all that is read
        raw.open_buffer(io.BytesIO(data))
        flip = raw.sizes.flip % 8
    equivalent = tags.exif.get("FocalLengthIn35mmFilm")
    return flip, equivalent if isinstance(equivalent, int) and equivalent > 4 else 0
