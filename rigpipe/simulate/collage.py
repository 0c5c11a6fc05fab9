"""Lays versions of one picture side by side, each with a label and enlarged crops."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.atomic import write_file

Square: TypeAlias = tuple[int, int, int]  # left, top, side

_GAP = 8
_BACKGROUND, _TEXT = (24, 24, 28), (240, 240, 240)


def side_by_side(versions: Mapping[str, Array], squares: Sequence[Square]) -> Array:
    """Lays out 8-bit RGB pictures by label, each with its `squares` enlarged below it."""
    columns = []
    for label, picture in versions.items():
        width = picture.shape[1]
        marked = picture.copy()
        strip = np.full((width // len(squares) - _GAP, width, 3), _BACKGROUND, np.uint8)
        starts = np.linspace(0, width - len(strip), len(squares)).astype(int)
        for start, (left, top, side) in zip(starts, squares, strict=True):
            strip[:, start : start + len(strip)] = enlarge(picture, (left, top, side), len(strip))
            cv2.rectangle(marked, (left, top), (left + side - 1, top + side - 1), _TEXT)
        columns.append([caption(label, width), marked, strip])
    return grid(columns)


def grid(columns: Sequence[Sequence[Array]]) -> Array:
    """Joins columns of pictures into one, with a gap around each."""

    def bordered(image: Array) -> Array:
        half = _GAP // 2
        return cv2.copyMakeBorder(
            image, half, half, half, half, cv2.BORDER_CONSTANT, value=_BACKGROUND
        )

    return bordered(np.hstack([np.vstack([bordered(cell) for cell in cells]) for cells in columns]))


def caption(words: str, width: int) -> Array:
    font = cv2.FONT_HERSHEY_SIMPLEX
    (natural, _), _ = cv2.getTextSize(words, font, 1, 1)
    band = np.full((32, width, 3), _BACKGROUND, np.uint8)
    cv2.putText(band, words, (2, 23), font, min(0.75, 0.9 * width / natural), _TEXT, 1, cv2.LINE_AA)
    return band


def enlarge(picture: Array, square: Square, to: int) -> Array:
    left, top, side = square
    crop = picture[top : top + side, left : left + side]
    return cv2.resize(crop, (to, to), interpolation=cv2.INTER_NEAREST_EXACT)


def detailed_squares(picture: Array, side: int, count: int) -> list[Square]:
    """Finds the squares with the most fine detail, well apart, from left to right."""
    edges = np.abs(cv2.Laplacian(picture.mean(axis=2, dtype=np.float32), cv2.CV_32F))
    detail = cv2.blur(edges, (side, side), anchor=(0, 0))[: 1 - side, : 1 - side]
    squares = []
    for _ in range(count):
        top, left = (int(at) for at in np.unravel_index(detail.argmax(), detail.shape))
        squares.append((left, top, side))
        detail[max(top - side, 0) : top + side, max(left - 2 * side, 0) : left + 2 * side] = -1
    return sorted(squares)


def save_picture(path: Path, rgb: Array) -> None:
    """Writes a PNG, or a JPEG with no chroma subsampling, by `path`'s suffix."""
    full_color = cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    jpeg = [cv2.IMWRITE_JPEG_QUALITY, 86, cv2.IMWRITE_JPEG_OPTIMIZE, 1, *full_color]
    png = [cv2.IMWRITE_PNG_COMPRESSION, 6]
    options = jpeg if path.suffix == ".jpg" else png
    _, data = cv2.imencode(path.suffix, rgb[..., ::-1], options)
    write_file(path, data.tobytes())
