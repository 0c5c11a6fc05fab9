"""Reads COLMAP's cameras.txt, where a line is a camera's id, model, width, height and terms."""

import re

from rigpipe.core.errors import InputError
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import named_lens
from rigpipe.lens_files.tree import TreeNode, check_camera_count

# COLMAP's name for a model fixes its parameters too.
MODELS = {
    "SIMPLE_PINHOLE": ("pinhole", "f cx cy"),
    "PINHOLE": ("pinhole", "fx fy cx cy"),
    "SIMPLE_RADIAL": ("pinhole", "f cx cy k1"),
    "RADIAL": ("pinhole", "f cx cy k1 k2"),
    "OPENCV": ("pinhole", "fx fy cx cy k1 k2 p1 p2"),
    "FULL_OPENCV": ("pinhole", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "SIMPLE_FISHEYE": ("kannala-brandt", "f cx cy"),
    "FISHEYE": ("kannala-brandt", "fx fy cx cy"),
    "SIMPLE_RADIAL_FISHEYE": ("kannala-brandt", "f cx cy k1"),
    "RADIAL_FISHEYE": ("kannala-brandt", "f cx cy k1 k2"),
    "OPENCV_FISHEYE": ("kannala-brandt", "fx fy cx cy k1 k2 k3 k4"),
    "FOV": ("devernay", "fx fy cx cy omega"),
    "SIMPLE_DIVISION": ("division", "f cx cy k1"),
    "DIVISION": ("division", "fx fy cx cy k1"),
    "EUCM": ("eucm", "fx fy cx cy alpha beta"),
}


def matches(file: CalibrationFile) -> bool:
    first = next(iter(file.data_lines()), "")
    return bool(re.match(r"[0-9]+\s+[A-Za-z]\w+\s+[0-9]", first))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    lines = file.data_lines()
    check_camera_count(len(lines), file.where)
    return [_camera(line.split(maxsplit=4), file.where) for line in lines]


def _camera(words: list[str], path: str) -> CalibratedCamera:
    name = words[0][:40]
    where = f"{path}: camera {name}"
    if len(words) < 5:
        raise InputError(
            f"{where}: its line ends before the parameters. It may have been cut short."
        )
    model, names = MODELS[TreeNode(words[1], where).model(*MODELS)]
    values = TreeNode(words[4], where).label_numbers(names.split())
    size = TreeNode(words[2:4], where).size()
    return CalibratedCamera(name, named_lens(model, values, size, where, first_pixel=0.5))
