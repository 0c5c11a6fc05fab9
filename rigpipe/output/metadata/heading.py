"""Turns a camera's compass heading into that of a picture's centre column."""

from dataclasses import replace

from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import angles
from rigpipe.raw.shot import Shot

_MAX_PITCH = 80  # degrees: an axis nearer to the vertical has no useful heading


def centre_heading(heading: float | None, picture_from_camera: Float64) -> float | None:
    """Returns the heading of a level picture's centre, given that of a camera that is posed in it.

    Headings are degrees clockwise from north. A camera that points up or down gives None.
    """
    yaw, pitch, _ = angles(picture_from_camera)
    return None if heading is None or abs(pitch) > _MAX_PITCH else (heading - yaw) % 360


def looking_along(shot: Shot, rig_from_view: Float64) -> Shot:
    """Turns a shot whose heading is that of the rig's forward axis to a view's own axis."""
    ahead = centre_heading(0, rig_from_view)  # the rig's heading, if the view looked north
    if shot.heading is None or ahead is None:
        return replace(shot, heading=None)
    return replace(shot, heading=(shot.heading - ahead) % 360)
