"""Reads a DNG's colour profile and white balance from its tags."""

import re
import struct
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.raw.frame import Chromaticity, ColorProfile, IlluminantMatrices, Matrix, Triple
from rigpipe.raw.metadata import color
from rigpipe.raw.metadata.color import D50, D65
from rigpipe.raw.metadata.tags import Tags

_A, _D55, _D75 = (0.4476, 0.4074), (0.3324, 0.3474), (0.2990, 0.3149)
# By Exif's LightSource code. The fluorescent kinds are taken as CIE F2, F1, F8, F9, F3 and F4.
_ILLUMINANTS: dict[float, Chromaticity] = {
    1: _D55,
    3: _A,
    4: _D55,
    9: _D55,
    10: D65,
    11: _D75,
    2: (0.3721, 0.3751),
    12: (0.3131, 0.3373),
    13: (0.3458, 0.3586),
    14: (0.3741, 0.3727),
    15: (0.4091, 0.3941),
    16: (0.4402, 0.4031),
    17: _A,
    18: (0.3484, 0.3516),
    19: (0.3101, 0.3162),
    20: _D55,
    21: D65,
    22: _D75,
    23: D50,
    24: (0.4234, 0.3990),
}
_OTHER_LIGHT = 255
_UNBALANCED = (1.0, 1.0, 1.0)
_MAX_TINT = 0.02  # in uv; lamps lie nearer than this to the black body's locus
# These write one matrix for balanced RGB, times the shot's own gains. It holds for any balance.
_FIXED_MATRIX_MAKERS = re.compile(r"raspberry ?pi|rigpipe", re.IGNORECASE)


class StatedColor(NamedTuple):
    balance: Triple | None
    matrix: Matrix | None
    profile: ColorProfile = ()
    warnings: tuple[str, ...] = ()


def dng_color(tags: Tags) -> StatedColor:
    """Returns the balance as shot, or else daylight's, and the matrix and profile to go with it."""
    profile, warnings = _profile(tags)
    neutral = tags.numbers.get("AsShotNeutral", np.zeros(3))
    balance = color.balance_of_neutral(neutral) if neutral.size == 3 else None
    if not profile:
        if "AsShotWhiteXY" in tags.numbers and not balance:
            warnings.append("a DNG's AsShotWhiteXY is not applied, as it has no colour matrix.")
        return StatedColor(balance, None, (), tuple(warnings))
    white = tuple(tags.numbers.get("AsShotWhiteXY", np.zeros(2)).tolist())
    if not balance and len(white) == 2 and color.is_white(white):
        balance = color.balance_for(profile, white)
    daylight = color.balance_for(profile, D65)
    balance = balance or daylight
    if balance == _UNBALANCED and daylight and not _is_a_light(profile, balance):
        # The samples were balanced by gains that the file does not state. Take them as daylight's.
        profile = tuple(_with_gains(each, np.array(daylight)) for each in profile)
    matrix = color.matrix_for(profile, balance) if balance else None
    if not matrix:
        warnings.append("a DNG's colour matrices do not fit its white, so colours may be wrong.")
        matrix = color.matrix_for(profile, daylight) if daylight else None
    if len(profile) == 1 and _FIXED_MATRIX_MAKERS.match(tags.texts.get("Make", "")):
        profile = ()
    return StatedColor(balance, matrix, profile if matrix else (), tuple(warnings))


def _profile(tags: Tags) -> tuple[ColorProfile, list[str]]:
    found = {n: each for n in (1, 2, 3) if (each := _illuminant_matrices(tags, n))}
    lights = {n: each for n, each in found.items() if _illuminant(tags, n)}
    used = lights if len(lights) > 1 else dict(list(found.items())[:1])
    kept = [each.color_matrix for each in used.values()]
    warnings = [
        f"a DNG's ColorMatrix{n} is not applied, as "
        + ("the file's illuminants are unknown." if n in found else "it makes no sense.")
        for n in (1, 2, 3)
        if f"ColorMatrix{n}" in tags.numbers
        and (n not in found or found[n].color_matrix not in kept)
    ]
    if not used and "ForwardMatrix1" in tags.numbers:
        warnings.append("a DNG's ForwardMatrix1 is not applied, as it has no ColorMatrix1.")
    return tuple(used.values()), warnings


def _illuminant_matrices(tags: Tags, number: int) -> IlluminantMatrices | None:
    if (matrix := _matrix(tags, f"ColorMatrix{number}")) is None:
        return None
    camera, profile = (
        tags.texts.get(f"{of}CalibrationSignature", "") for of in ("Camera", "Profile")
    )
    calibration = _matrix(tags, f"CameraCalibration{number}") if camera == profile else None
    forward, forward_rows = _matrix(tags, f"ForwardMatrix{number}"), None
    if forward is not None and forward.sum(axis=1).min() > 0.01:  # it must take grey to D50
        forward_rows = color.as_rows(forward * (color.xyz_of(D50) / forward.sum(axis=1))[:, None])
    found = IlluminantMatrices(
        _illuminant(tags, number) or D65,
        color.as_rows(matrix),
        color.as_rows(np.eye(3) if calibration is None else calibration),
        forward_rows,
    )
    analog = tags.numbers.get("AnalogBalance", np.ones(3))
    if analog.size == 3 and color.balance_of(analog):
        found = _with_gains(found, analog / analog[1])
    return found if color.is_sound((found,)) else None


def _matrix(tags: Tags, name: str) -> Float64 | None:
    values = tags.numbers.get(name)
    if values is None or values.size != 9 or np.abs(values).max() >= 100:
        return None
    return values.reshape(3, 3) if abs(np.linalg.det(values.reshape(3, 3))) > 1e-6 else None


def _illuminant(tags: Tags, number: int) -> Chromaticity | None:
    code = tags.first(f"CalibrationIlluminant{number}")
    data = tags.blobs.get(f"IlluminantData{number}", b"")
    if code == _OTHER_LIGHT and len(data) >= 18 and data[:2] == b"\0\0":  # x and y, no spectrum
        x, x_scale, y, y_scale = struct.unpack_from(tags.order + "4I", data, 2)
        white = x / (x_scale or 1), y / (y_scale or 1)
        return white if color.is_white(white) else None
    return _ILLUMINANTS.get(code)


def _with_gains(matrices: IlluminantMatrices, gains: Float64) -> IlluminantMatrices:
    return replace(matrices, calibration=color.as_rows(gains[:, None] * matrices.calibration))


def _is_a_light(profile: ColorProfile, balance: Triple) -> bool:
    white = color.white_of(profile, balance)
    return white is not None and abs(color.mired_and_tint(white)[1]) < _MAX_TINT
