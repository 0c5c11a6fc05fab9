"""Reads camodocal's camera YAML, which VINS-Mono, VINS-Fusion and their forks also write."""

from typing import Any

from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.ocamcalib import scaramuzza_lens
from rigpipe.lens_files.tree import TreeNode

_TYPES = ("kannala-brandt", "mei", "pinhole", "PINHOLE_FULL", "scaramuzza", "POLYFISHEYE")


def matches(file: CalibrationFile) -> bool:
    return bool(file.root.get("projection_parameters", "poly_parameters", "mirror_parameters"))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    return [CalibratedCamera(file.root.camera_name(), _lens(file.root))]


def _lens(root: TreeNode) -> Lens:
    kind, size = root["model_type"].model(*_TYPES), root.image_size()
    if kind == "scaramuzza":
        polynomial = root["poly_parameters"].named_numbers("p0 p1 p2 p3 p4")
        c, d, e, *center = root["affine_parameters"].named_numbers("ac ad ae cx cy")
        return scaramuzza_lens(polynomial, (c, d, e, 1), center, size, root.where)
    projection = root["projection_parameters"]
    numbers = projection.named_numbers
    table: dict[str, Any]
    if kind == "kannala-brandt":
        table = {"model": "kannala-brandt", "focal": numbers("mu mv"), "k": numbers("k2 k3 k4 k5")}
    elif kind == "POLYFISHEYE":
        table = _polyfisheye(projection)
    else:
        terms = "k1 k2 p1 p2 k3 k4 k5 k6" if kind == "PINHOLE_FULL" else "k1 k2 p1 p2"
        table = {"distortion": root["distortion_parameters"].named_numbers(terms)}
        if kind == "mei":
            xi = root["mirror_parameters"]["xi"].number()
            table |= {"model": "mei", "focal": numbers("gamma1 gamma2"), "xi": xi}
        else:
            table |= {"model": "pinhole", "focal": numbers("fx fy")}
    center = numbers("cx cy" if table["model"] == "pinhole" else "u0 v0")
    return lens_from_table({**table, "size": size, "center": center}, root.where)


def _polyfisheye(projection: TreeNode) -> dict[str, Any]:
    if any((term := projection.get(name)) and term.number() for name in ("p1", "p2")):
        raise projection.error(
            "POLYFISHEYE's variants disagree on what p1 and p2 mean, so only 0 is read. "
            "Calibrate without them."
        )
    max_angle = projection.get("maxIncidentAngle")
    return {
        "model": "polynomial",
        "focal": projection.named_numbers("A11 A22"),
        "skew": projection["A12"].number(),
        "k": projection.named_numbers("k2 k3 k4 k5 k6 k7"),
        "fov": min(2 * max_angle.number(), 360) or None if max_angle else None,
    }
