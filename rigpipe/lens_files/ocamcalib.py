"""Reads Scaramuzza's model from OCamCalib's calib_results.txt and py-OCamCalib's JSON."""

import re
from collections.abc import Sequence

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.tree import TreeNode

_PARTS = ("direct polynomial", "inverse polynomial", "center", "affine parameters", "image size")


def is_text(text: str) -> bool:
    """Recognises calib_results.txt by its comments or, without them, its five lines of numbers."""
    lines = _data_lines(text)
    if not lines or not re.match(r"\d+\s+[-+]?\d", lines[0]):
        return False
    return "polynomial" in text.lower() or [len(line.split()) for line in lines[2:6]] == [2, 3, 2]


def read_text(text: str, where: str) -> list[CalibratedCamera]:
    words = " ".join(_data_lines(text)).split(maxsplit=300)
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


def is_json(root: TreeNode) -> bool:
    return root.get("taylor_coefficient") is not None


def read_json(root: TreeNode) -> list[CalibratedCamera]:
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


def _data_lines(text: str) -> list[str]:
    lines = (line.partition("#")[0].strip() for line in text.split("\n"))
    return [line for line in lines if line]
