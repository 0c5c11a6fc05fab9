"""Settles each camera's pose, from its own angles or else from its calibration file."""

from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import Pose, angles, degrees_between, rotation
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.rig.schema import CameraTable

AHEAD = (0.0, 0.0, 0.0)
_FLIP_X = np.diag([-1.0, 1.0, 1.0])
_NOTABLE_DEGREES = 1.0


def rig_poses(
    cameras: Sequence[CalibratedCamera], given: Sequence[Pose | None], mirrors: Sequence[bool]
) -> list[Pose | None]:
    """Returns each camera's pose: the `given` one, or else its file's, or else None.

    Files that each hold one camera's pose on a common body relate through the first such camera.
    """
    poses: list[Pose | None] = []
    rig_from_body = None
    for camera, pose, mirror in zip(cameras, given, mirrors, strict=True):
        known = None
        if camera.rig_from_camera is not None:
            known = _mirrored(camera.rig_from_camera, mirror)
        elif camera.body_from_camera is not None:
            body_from_camera = _mirrored(camera.body_from_camera, mirror)
            if rig_from_body is None:
                pose = pose or AHEAD
                rig_from_body = rotation(*pose) @ body_from_camera.T
            known = rig_from_body @ body_from_camera
        poses.append(pose or (None if known is None else angles(known)))
    return poses


def pose_warnings(
    tables: Sequence[CameraTable], cameras: Sequence[CalibratedCamera], poses: Sequence[Pose | None]
) -> list[tuple[str, ...]]:
    """Says, for each camera, where its pose is not what its calibration may seem to give."""
    in_files = rig_poses(cameras, [None] * len(cameras), [table.mirror for table in tables])
    turns = [rotation(*(pose or AHEAD)) for pose in poses]
    return [
        (*_dropped(table, in_files[index]), *_unposed(index, tables, cameras, turns))
        for index, table in enumerate(tables)
    ]


def _dropped(table: CameraTable, in_file: Pose | None) -> Iterator[str]:
    """One angle in the rig file replaces the file's whole pose."""
    stated = zip(("yaw", "pitch", "roll"), in_file or AHEAD, strict=True)
    lost = [
        f"{key} = {angle:.1f}"
        for key, angle in stated
        if getattr(table, key) is None and abs(angle) > _NOTABLE_DEGREES
    ]
    if lost and table.angles() is not None:
        yield (
            f'camera "{table.name}" has an angle of its own, so its calibration file\'s pose, with '
            f"{' and '.join(lost)}, is not used. Give all of yaw, pitch and roll, or none."
        )


def _unposed(
    index: int,
    tables: Sequence[CameraTable],
    cameras: Sequence[CalibratedCamera],
    turns: Sequence[Float64],
) -> Iterator[str]:
    """A camera whose lens file leaves it exactly on an earlier one has no pose that was read."""
    table, camera = tables[index], cameras[index]
    if table.angles() is not None or "file" not in table.lens:
        return
    for other, calibrated, turn in zip(tables[:index], cameras, turns, strict=False):
        # Two cameras that one file poses may well be parallel.
        same_file = other.lens.get("file") == table.lens["file"]
        posed = same_file and camera.rig_from_camera is not None and calibrated.name != camera.name
        if not posed and degrees_between(turn, turns[index]) < 1e-4:
            yield (
                f'camera "{table.name}" looks the same way as "{other.name}", since no pose that '
                "relates them was read from its calibration file. Give its yaw, pitch and roll in "
                "the rig file, or run `rigpipe align`."
            )
            return


def _mirrored(pose: Float64, mirror: bool) -> Float64:
    """A calibration that was made on mirrored frames is of the rig's mirror image."""
    return _FLIP_X @ pose @ _FLIP_X if mirror else pose
