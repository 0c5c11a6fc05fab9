"""Reads Hugin's .pto projects, in which each `i` line is a camera."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.lenses.curves import PROJECTIONS
from rigpipe.geometry.pose import rotation
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.tree import TreeNode, check_camera_count

_PROJECTIONS = {
    0: "rectilinear",
    2: "equidistant",
    3: "equidistant",
    8: "orthographic",
    10: "stereographic",
    20: "thoby",
    21: "equisolid",
}
_ROUND_CROPS = (2, 8, 20)
_MAX_FOV = {"rectilinear": 180, "orthographic": 180.001, "stereographic": 360}
_IMAGE_LINE = re.compile(r"(?m)^[ \t]*i[ \t]+(?=[A-Za-z])(.*)")
_FIELD = re.compile(r'(n|[A-Za-z]+)(?:"([^"]*)"|(\S*))')
_USED_KEYS = {*"whfvyprabcdegtnSC"}


def matches(file: CalibrationFile) -> bool:
    return "# hugin project" in file.text[:1000] or any(
        re.search(r"(?:^|\s)w\d", line[1]) for line in _IMAGE_LINE.finditer(file.text)
    )


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    lines = _IMAGE_LINE.findall(file.text)
    check_camera_count(len(lines), file.where)
    images = [line_fields(line) for line in lines]
    cameras = []
    for index, fields in enumerate(images):
        image = ImageLine(images, index, f"{file.where}: image {index}")
        lens = image_lens(image, image.size())
        if stated := fields.get("S"):
            crop = TreeNode(stated.split(",", 9), f"{image.line.where}: S")
            lens = cropped(lens, image.size(), crop, image.number("f"))
        cameras.append(CalibratedCamera(f"cam{index}", lens, image.pose(), fields.get("n")))
    return cameras


def line_fields(line: str) -> dict[str, str]:
    found = (field.groups("") for field in _FIELD.finditer(line))
    return {key: quoted or bare for key, quoted, bare in found if key in _USED_KEYS}


class ImageLine:
    """Reads the values of an image's line, and follows links: v=0 stands for image 0's v."""

    def __init__(self, images: list[dict[str, str]], index: int, where: str) -> None:
        self._images, self._index = images, index
        self.line = TreeNode(images[index], where)

    def pose(self) -> Float64:
        return rotation(*(self.number(key, 0) for key in "ypr"))

    def size(self) -> list[int]:
        size = TreeNode([str(self.number(key)) for key in "wh"], self.line.where).size()
        if size is None:
            raise self.line.error("its width and height are 0. Save the project again.")
        return size

    def number(self, key: str, default: float | None = None) -> float:
        value = self._images[self._index].get(key)
        for _ in self._images:
            if value is None or not re.fullmatch(r"=[0-9]{1,6}", value):
                break
            if int(value[1:]) >= len(self._images):
                break
            value = self._images[int(value[1:])].get(key)
        if value is None:
            if default is None:
                raise self.line.error(f'its "{key}" is missing. The file may have been cut short.')
            return default
        if value.startswith("="):
            raise self.line.error(
                f"the link {key}{value:.20} leads to no image that has a value. Correct it."
            )
        return TreeNode(value, f"{self.line.where}: {key}").number()


def image_lens(image: ImageLine, size: list[int]) -> Lens:
    """Builds the lens of an image whose field of view spans the width in `size`."""
    kind, fov = image.number("f"), image.number("v")
    if kind not in _PROJECTIONS:
        raise image.line.error(
            f"f{kind:g} is a panorama's projection, not a lens's. Use the project whose images "
            "are the cameras' own photographs."
        )
    (width, height), projection = size, _PROJECTIONS[int(kind)]
    # Where one frame holds two circles, v spans both.
    if not 1e-3 < fov < _MAX_FOV.get(projection, 500 if projection == "thoby" else 720):
        raise image.line.error(f"v{fov:g} is no field of view for the {projection} projection.")
    focal = width / 2 / float(PROJECTIONS[projection](np.array(math.radians(fov) / 2)))
    # Hugin shifts first and shears after, about the middle of the frame.
    shift_x, shift_y = image.number("d", 0), image.number("e", 0)
    shear_x, shear_y = image.number("g", 0) / height, image.number("t", 0) / width
    center = (
        (width - 1) / 2 + shift_x + shear_x * shift_y,
        (height - 1) / 2 + shift_y + shear_y * shift_x,
    )
    table: dict[str, Any] = {
        "model": "hugin",
        "size": size,
        "focal": focal,
        "center": center,
        "skew": [shear_x * focal, shear_y * focal],
        "projection": projection,
        "abc": [image.number(key, 0) for key in "abc"],
        "unit": min(size) / 2 / focal,
    }
    return lens_from_table(table, image.line.where)


def cropped(lens: Lens, size: list[int], crop: TreeNode, kind: float) -> Lens:
    """Ends the field where it first meets the crop, which keeps two lenses in one frame apart."""
    edges = np.clip(np.reshape(crop.numbers(4), (2, 2)), -1e9, 1e9)
    gaps = (edges - 0.5 - np.array(lens.center)[:, None]) * (-1, 1)  # left, right; top, bottom
    if kind in _ROUND_CROPS:
        radius = gaps.sum(axis=1).min() / 2 - np.hypot(*np.diff(gaps)[:, 0]) / 2
    else:
        # A rectangle that only trims the frame is no reason to give up its corners.
        cut_off = np.abs(edges / np.array(size)[:, None] - (0, 1)) > 0.25
        if not cut_off.any():
            return lens
        radius = gaps[cut_off].min()
    if radius < 1:
        raise crop.error("the crop leaves out the lens's centre. Correct it, or d and e.")
    around = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    rim = lens.center + radius * np.stack([np.cos(around), np.sin(around)], axis=-1)
    depth = lens.unproject(rim)[:, 2]
    if np.isnan(depth).all():
        return lens
    return replace(lens, fov=max(round(2 * math.degrees(math.acos(np.nanmax(depth))), 3), 0.001))
