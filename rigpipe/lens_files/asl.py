"""Reads the sensor.yaml of ASL's data sets, such as EuRoC, which Kimera also uses."""

from rigpipe.lens_files import kalibr
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile


def matches(file: CalibrationFile) -> bool:
    """Recognises a camchain's keys at the top level. Its `intrinsics` are no 3 x 3 matrix."""
    root, found = file.root, file.root.get("intrinsics")
    if not (found and root.get("camera_model")) or root.get("camera_matrix", "K"):
        return False
    return isinstance(found.value, list) and len(found.value) not in (3, 9)


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    root, pose = file.root, file.root.get("T_BS")
    camera = CalibratedCamera(
        root.camera_name(),
        kalibr.read_lens(root, file.model),
        body_from_camera=pose.rotation(4) if pose else None,
        topic=root.word("rostopic"),
    )
    return [camera]
