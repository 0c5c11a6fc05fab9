"""Works out the time, camera, exposure, place and heading that each picture of a set states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rigpipe.core.arrays import Float64
from rigpipe.core.times import utc_time
from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.output import layout
from rigpipe.output.metadata.heading import centre_heading, looking_along
from rigpipe.pipeline.job import Job
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.sync.sets import SetResult

# The years 2000 to 2099. A timestamp outside them counts from something else, such as power-on.
_WALL_CLOCK_NS = range(946_684_800 * 10**9, 4_102_444_800 * 10**9)


def picture_shots(job: Job, result: SetResult) -> dict[str, Shot]:
    """Returns the shot of each view and of the panorama, by name.

    That of `layout.STITCHED` is the whole set's, with the heading of the rig's forward axis.
    """
    own = _camera_shots(job, result)
    rig_from = {camera: job.rig.camera(camera).rig_from_camera for camera in own}
    in_panorama = {c: job.rig.panorama.rig_from_panorama.T @ pose for c, pose in rig_from.items()}
    usable = result.usable_cameras
    shots = {
        layout.STITCHED: _completed(own, usable, rig_from),
        layout.PANORAMA: _completed(own, job.shown_cameras(usable), in_panorama),
    }
    for view in job.views_of(own):
        shot = _completed(own, [view.camera], rig_from)
        if isinstance(view.projection, Pinhole):
            shot = looking_along(shot, view.projection.rig_from_view)
        elif not isinstance(view.projection, Equirect):  # a ready map may look anywhere
            shot = replace(shot, heading=None)
        shots[view.name] = shot
    return shots


def _camera_shots(job: Job, result: SetResult) -> dict[str, Shot]:
    """Returns what each camera of the set states, in the rig's order."""
    shots = {}
    for camera, sensor in job.sensor_of.items():
        if (ref := result.set.members.get(sensor)) is None:
            continue
        shot = result.infos[sensor].shot if sensor in result.infos else NO_SHOT
        stamp = 0 if shot.time else ref.timestamp_ns or 0
        if stamp in _WALL_CLOCK_NS and sensor in job.timed_sensors:
            shot = replace(shot, time=utc_time(stamp))
        if not job.settings.output.place:
            shot = replace(shot, latitude=None, heading=None)
        shots[camera] = shot
    return shots


def _completed(
    own: Mapping[str, Shot], cameras: Sequence[str], picture_from: Mapping[str, Float64]
) -> Shot:
    """Returns the shot of the first of `cameras`, with others' time and place if it lacks them.

    The heading is always from the rig's first camera that has one, so that all pictures agree.
    """
    shots = [*(own[camera] for camera in cameras[:1]), *own.values(), NO_SHOT]
    placed = next((shot for shot in shots if shot.latitude is not None), NO_SHOT)
    headings = ((centre_heading(s.heading, picture_from[c]), s.magnetic) for c, s in own.items())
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
