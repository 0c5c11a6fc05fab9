"""Writes a raw frame as an uncompressed DNG."""

import struct
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike

from rigpipe.core.atomic import replacing
from rigpipe.raw.frame import RED_POSITION, FrameInfo, RawFrame
from rigpipe.raw.metadata.color import XYZ_FROM_SRGB
from rigpipe.raw.metadata.opcodes import shading_opcodes
from rigpipe.raw.metadata.tiff import EXIF_TAG

_D65 = 21
_F_NUMBER = 2
# tifffile writes no Exif pointer, so this tag, next in order, holds its place.
_EXIF_PLACEHOLDER = EXIF_TAG - 1


def write_dng(path: Path, frame: RawFrame) -> None:
    """Writes the samples and `frame.info`, but for its colour profile and shot, atomically."""
    has_exif = frame.info.exposure is not None or frame.info.iso is not None
    with replacing(path) as draft:
        tifffile.imwrite(
            draft,
            frame.samples,
            byteorder="<",
            photometric="cfa",
            subfiletype=0,
            software="rigpipe",
            metadata=None,
            extratags=_tags(frame, has_exif),
        )
        if has_exif:
            _append_exif(draft, frame.info)


def _tags(frame: RawFrame, has_exif: bool) -> list[tuple[int, str, int, Any, bool]]:
    info, (height, width) = frame.info, frame.samples.shape
    red_x, red_y = RED_POSITION[info.cfa]
    black = np.roll(np.reshape(info.black, (2, 2)), (red_y, red_x), axis=(0, 1))
    tags: list[tuple[int, str, int, Any]] = [
        (271, "s", 0, "rigpipe"),  # Make
        (272, "s", 0, "Simulated"),  # Model
        (274, "H", 1, 1),  # Orientation
        (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
        (33422, "B", 4, tuple("RGB".index(color) for color in info.cfa)),  # CFAPattern
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50707, "B", 4, (1, 1, 0, 0)),  # DNGBackwardVersion
        (50708, "s", 0, "rigpipe Simulated"),  # UniqueCameraModel
        (50713, "H", 2, (2, 2)),  # BlackLevelRepeatDim
        (50714, "2I", 4, _rationals(black, 10_000)),  # BlackLevel
        (50717, "I", 1, round(info.white)),  # WhiteLevel
    ]
    neutral = 1 / np.array(info.white_balance or (1.0, 1.0, 1.0))
    if info.white_balance is not None:
        tags.append((50728, "2I", 3, _rationals(neutral)))  # AsShotNeutral
    if info.srgb_from_camera is not None:
        camera_from_xyz = neutral[:, None] * np.linalg.inv(XYZ_FROM_SRGB @ info.srgb_from_camera)
        tags.append((50721, "2i", 9, _rationals(camera_from_xyz)))  # ColorMatrix1
        tags.append((50778, "H", 1, _D65))  # CalibrationIlluminant1
    if info.baseline_exposure:
        tags.append((50730, "2i", 1, _rationals(info.baseline_exposure)))  # BaselineExposure
    if info.linear_limit < 1:
        tags.append((50734, "2I", 1, _rationals(info.linear_limit)))  # LinearResponseLimit
    if info.shading is not None:
        opcodes = shading_opcodes(info.shading, info.cfa, (height, width))
        tags.append((51009, "B", len(opcodes), opcodes))  # OpcodeList2
    if info.noise is not None:
        tags.append((51041, "d", 2, (info.noise.shot, info.noise.read)))  # NoiseProfile
    if has_exif:
        tags.append((_EXIF_PLACEHOLDER, "I", 1, 0))
    return [(*tag, True) for tag in tags]


def _rationals(values: ArrayLike, denominator: int = 1_000_000) -> list[int]:
    return [
        part for value in np.ravel(values) for part in (round(value * denominator), denominator)
    ]


def _append_exif(path: Path, info: FrameInfo) -> None:
    """Appends an Exif directory, the only place where LibRaw looks for the ISO speed."""
    with tifffile.TiffFile(path) as tiff:
        pointer_at = tiff.pages.first.tags[_EXIF_PLACEHOLDER].offset
    start = -(-path.stat().st_size // 4) * 4
    iso = round(info.iso or 100)
    entries, values = [struct.pack("<HHII", 34855, 3 if iso < 2**16 else 4, 1, iso)], b""
    if info.exposure is not None:
        seconds = Fraction(info.exposure * _F_NUMBER**2 * 100 / iso).limit_denominator(10_000_000)
        values_at = start + 2 + 3 * 12 + 4
        entries[:0] = [
            struct.pack("<HHII", 33434, 5, 1, values_at),  # ExposureTime
            struct.pack("<HHII", 33437, 5, 1, values_at + 8),  # FNumber
        ]
        values = struct.pack("<4I", seconds.numerator, seconds.denominator, _F_NUMBER, 1)
    with path.open("r+b") as file:
        file.seek(start)
        file.write(struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4) + values)
        file.seek(pointer_at)
        file.write(struct.pack("<HHII", EXIF_TAG, 4, 1, start))
