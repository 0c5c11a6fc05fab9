"""Reads mrcal's .cameramodel. It is a Python literal, which is parsed as YAML and never run."""

import re

from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import OPENCV_TERMS, named_lens
from rigpipe.lens_files.rotations import from_vector

# rigpipe's model, and how many of OpenCV's terms follow fx, fy, cx and cy.
_MODELS = {
    "PINHOLE": ("pinhole", 0),
    "STEREOGRAPHIC": ("stereographic", 0),
    **{f"OPENCV{count}": ("pinhole", count) for count in (4, 5, 8, 12)},
}


def matches(file: CalibrationFile) -> bool:
    return bool(re.search(r"""model['"]\s*:\s*['"](LENSMODEL|DISTORTION)_""", file.text))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root = file.root
    named = root.get("distortion_model") or root["lensmodel"]
    if (kind := named.text().partition("_")[2]) not in _MODELS:
        raise named.error(
            f"rigpipe has no model for {named.text()}. Fit one that it has, with "
            f"`mrcal-convert-lensmodel LENSMODEL_OPENCV8 {file.path.name}`, which states the error."
        )
    model, count = _MODELS[kind]
    values = root["intrinsics"].label_numbers(("fx", "fy", "cx", "cy", *OPENCV_TERMS[:count]))
    lens = named_lens(model, values, root["imagersize"].size(), root.where)
    pose = root.get("rt_cam_ref", "extrinsics")
    reference_from_camera = from_vector(pose.numbers(6)[:3]).T if pose else None
    return [CalibratedCamera("cam0", lens, body_from_camera=reference_from_camera)]
