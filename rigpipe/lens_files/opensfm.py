"""Reads OpenSfM's camera_models.json, which OpenDroneMap calls cameras.json."""

from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import named_lens
from rigpipe.lens_files.tree import TreeNode, check_camera_count

_MODELS = ("pinhole", "kannala-brandt", "radial", "simple_radial")


def matches(file: CalibrationFile) -> bool:
    return any(camera.get("projection_type", "focal_prior") for camera in _cameras(file).values())


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    cameras = _cameras(file)
    check_camera_count(len(cameras), file.where)
    return [CalibratedCamera(name, _lens(camera)) for name, camera in cameras.items()]


def _cameras(file: CalibrationFile) -> dict[str, TreeNode]:
    return (file.root.get("cameras") or file.root).members()


def _lens(camera: TreeNode) -> Lens:
    named = camera.get("projection_type")
    model = "kannala-brandt" if named and named.model(*_MODELS) == "kannala-brandt" else "pinhole"
    if (size := camera.image_size()) is None:
        raise camera.error('its lengths are fractions of the image. Give "width" and "height".')
    fx, fy = camera.named_numbers("focal_x focal_y" if camera.get("focal_x") else "focal focal")
    unit = max(size)
    values = {name: camera.number_or(name, 0) for name in ("k1", "k2", "k3", "k4", "p1", "p2")}
    values |= {"fx": fx * unit, "fy": fy * unit}
    for name, side in zip(("cx", "cy"), size, strict=True):
        values[name] = (side - 1) / 2 + camera.number_or(name, 0) * unit
    return named_lens(model, values, size, camera.where)
