"""Reads PTGui's text projects. They have Hugin's model, but the crop stands for the image."""

import re

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files import hugin
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.tree import TreeNode, check_camera_count

_LINE = re.compile(r"(?m)^[ \t]*(#-dummyimage|#-imgfile|o(?=[ \t]))[ \t]*(.*)")


def matches(file: CalibrationFile) -> bool:
    return "# ptgui project file" in file.text[:1000].lower()


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    images: list[dict[str, str]] = []  # links count the dummy image, which holds the shared lens
    kind, about = "", ""
    for start, rest in _LINE.findall(file.text):
        if start != "o":
            kind, about = start, rest
            continue
        images.append(hugin.line_fields(rest))
        if found := re.match(r'(\S+)\s+(\S+)\s*"?([^"]*)', about):
            images[-1] |= dict(zip("whn", found.groups(), strict=True))
        elif kind == "#-dummyimage":
            images[-1]["dummy"] = ""
        kind, about = "", ""
    if kind:
        raise InputError(
            f"{file.where}: its last image has no `o` line. It may have been cut short."
        )
    real = [index for index, fields in enumerate(images) if "dummy" not in fields]
    check_camera_count(max(len(real), len(images) - 1), file.where)
    cameras = []
    for number, index in enumerate(real):
        image = hugin.ImageLine(images, index, f"{file.where}: image {number}")
        lens = _lens(image, images[index].get("C"))
        cameras.append(CalibratedCamera(f"cam{number}", lens, image.pose(), images[index].get("n")))
    return cameras


def _lens(image: hugin.ImageLine, stated_crop: str | None) -> Lens:
    width, height = size = image.size()
    if not stated_crop:
        return hugin.image_lens(image, size)
    crop = TreeNode(stated_crop.split(",", 9), f"{image.line.where}: C")
    left, right, top, bottom = crop.numbers(4)
    sides = TreeNode([str(right - left), str(bottom - top)], crop.where).size()
    lens = hugin.image_lens(image, sides or size).shifted(left, top).with_size((width, height))
    return hugin.cropped(lens, size, crop, image.number("f"))
