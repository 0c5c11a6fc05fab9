"""Works out the time, camera, exposure, place and heading that each picture of a set states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.core.times import utc_time
from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.output.metadata.heading import centre_heading, looking_along
from rigpipe.pipeline.job import Job
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.render.stage import PictureSpec
from rigpipe.sync.sets import SetResult

# The years 2000 to 2099. A timestamp outside them counts from something else, such as power-on.
_WALL_CLOCK_NS = range(946_684_800 * 10**9, 4_102_444_800 * 10**9)
_SAME = np.eye(3)


def set_shot(job: Job, result: SetResult) -> Shot:
    """Returns the whole set's shot, with the heading of the rig's forward axis."""
    return _completed(job, result, result.usable_cameras)


def picture_shot(job: Job, result: SetResult, spec: PictureSpec, cameras: Sequence[str]) -> Shot:
    """Returns the shot of a view, or of the panorama, that these cameras show in."""
    if spec.view is None:
        return _completed(job, result, cameras, job.rig.panorama.rig_from_panorama.T)
    shot, projection = _completed(job, result, cameras), spec.view.projection
    if isinstance(projection, Pinhole):
        return looking_along(shot, projection.rig_from_view)
    # A ready map may look anywhere.
    return shot if isinstance(projection, Equirect) else replace(shot, heading=None)


def _camera_shots(job: Job, result: SetResult) -> dict[str, Shot]:
    """Returns what each camera of the set states, in the rig's order."""
    shots: dict[str, Shot] = {}
    for sensor in (each for each in job.sensors if each.name in result.set.members):
        shot = result.infos[sensor.name].shot if sensor.name in result.infos else NO_SHOT
        stamp = 0 if shot.time else result.set.members[sensor.name].timestamp_ns or 0
        # A file's timestamp says when it was found, and not when it was captured.
        if stamp in _WALL_CLOCK_NS and not sensor.source.by_name:
            shot = replace(shot, time=utc_time(stamp))
        if not job.settings.output.place:
            shot = replace(shot, latitude=None, heading=None)
        shots |= {camera.name: shot for camera in sensor.cameras}
    return shots


def _completed(
    job: Job, result: SetResult, cameras: Sequence[str], picture_from_rig: Float64 = _SAME
) -> Shot:
    """Returns the shot of the first of `cameras`, with others' time and place if it lacks them.

    The heading is always from the rig's first camera that has one, so that all pictures agree.
    """
    own = result.shots = result.shots or _camera_shots(job, result)
    shots = [*(own[camera] for camera in cameras[:1]), *own.values(), NO_SHOT]
    placed = next((shot for shot in shots if shot.latitude is not None), NO_SHOT)
    headings = (
        (
            centre_heading(s.heading, picture_from_rig @ job.rig.camera(c).rig_from_camera),
            s.magnetic,
        )
        for c, s in own.items()
        if s.heading is not None
    )
    heading, magnetic = next((each for each in headings if each[0] is not None), (None, False))
    return replace(
        shots[0],
        time=next((shot.time for shot in shots if shot.time), ""),
        latitude=placed.latitude,
        longitude=placed.longitude,
        altitude=placed.altitude,
        heading=heading,
        magnetic=magnetic,
    )
