"""Reads Scaramuzza's model from the files of OCamCalib, py-OCamCalib and MultiCol-SLAM."""

import re
from collections.abc import Sequence

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.tree import TreeNode

_PARTS = ("direct polynomial", "inverse polynomial", "center", "affine parameters", "image size")


def is_text(file: CalibrationFile) -> bool:
    """Recognises calib_results.txt by its comments or, without them, its five lines of numbers."""
    lines = file.data_lines()
    if not lines or not re.match(r"\d+\s+[-+]?\d", lines[0]):
        return False
    counts = [len(line.split()) for line in lines[2:6]]
    return "polynomial" in file.text.lower() or counts == [2, 3, 2]


def read_text(file: CalibrationFile) -> list[CalibratedCamera]:
    where = file.where
    words = " ".join(file.data_lines()).split(maxsplit=300)
    parts = []
    for name, length in zip(_PARTS, (None, None, 2, 3, 2), strict=True):
        if length is None and words:
            count = words.pop(0)
            if not re.fullmatch(r"[0-9]{1,2}", count):
                raise InputError(
                    f'{where}: the {name} should start with its length, not "{count:.40}". '
                    "Check that each polynomial has as many terms as it says."
                )
            length = int(count)
        if length is None or len(words) < length:
            raise InputError(f"{where}: it ends within the {name}. It may have been cut short.")
        parts.append(TreeNode(words[:length], f"{where}: {name}"))
        del words[:length]
    if words:
        raise InputError(f'{where}: "{words[0]:.40}" is left over after the image size. Remove it.')
    direct, _, center, affine, size = parts
    # OCamCalib's x is the row and its y the column.
    (row, column), (c, d, e) = center.numbers(2), affine.numbers(3)
    sides = size.size()
    lens = scaramuzza_lens(
        direct.numbers(), (1, e, d, c), (column, row), sides[::-1] if sides else None, where
    )
    return [CalibratedCamera("cam0", lens)]


def is_json(file: CalibrationFile) -> bool:
    return file.root.get("taylor_coefficient") is not None


def read_json(file: CalibrationFile) -> list[CalibratedCamera]:
    root = file.root
    polynomial = root["taylor_coefficient"].numbers()
    if polynomial[1:3] == [0, 0] and any(polynomial[3:]):
        raise root["taylor_coefficient"].error(
            "its second and third terms are both 0. If that is 0,0 with a decimal comma, write 0.0."
        )
    lens = scaramuzza_lens(
        polynomial,
        root["stretch_matrix"].numbers(4),
        root["distortion_center"].numbers(2),
        root.image_size(),
        root.where,
    )
    return [CalibratedCamera(root.camera_name(), lens)]


def is_multicol(file: CalibrationFile) -> bool:
    return file.root.get("Camera.a0") is not None


def read_multicol(file: CalibrationFile) -> list[CalibratedCamera]:
    """Unlike OCamCalib's own, its x is the column."""
    root = file.root
    count = int(min(max(root.number_or("Camera.nrpol", 5), 1), 32))
    polynomial = [root[f"Camera.a{power}"].number() for power in range(count)]
    c, d, e, *center = (root[f"Camera.{key}"].number() for key in ("c", "d", "e", "u0", "v0"))
    size = root.size_under("Camera.Iw", "Camera.Ih")
    return [
        CalibratedCamera(
            "cam0", scaramuzza_lens(polynomial, (c, d, e, 1), center, size, root.where)
        )
    ]


def scaramuzza_lens(
    polynomial: Sequence[float],
    stretch: Sequence[float],
    center: Sequence[float],
    size: Sequence[int] | None,
    where: str,
) -> Lens:
    """Builds the lens. `polynomial` ascends, in pixels, with either sign.

    `stretch` is a 2 x 2 matrix, row by row, that acts on (x, y).
    """
    if not polynomial or polynomial[0] == 0:
        raise InputError(f"{where}: the polynomial's first term is missing or 0. Calibrate again.")
    focal = abs(polynomial[0])
    with np.errstate(all="ignore"):
        k = np.array(polynomial[1:]) * focal ** np.arange(1, len(polynomial)) / polynomial[0]
    xx, xy, yx, yy = (focal * term for term in stretch)
    table = {"focal": [xx, yy], "skew": [xy, yx], "center": center, "k": (k + 0.0).tolist()}
    return lens_from_table({"model": "scaramuzza", "size": size, **table}, where)
