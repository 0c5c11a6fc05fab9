"""Matches the ROS topic that a camera is read from to the one that it was calibrated on."""

from collections.abc import Collection, Sequence

from rigpipe.lens_files.camera import CalibratedCamera


def matching_topic(topic: str | None, candidates: Sequence[str | None]) -> int | None:
    """Returns the index of the one candidate that is the same camera's topic, if there is one.

    Failing the topic itself, its namespace counts: /left/image_mono is made from /left/image_raw.
    """
    wanted, *others = ((name or "").strip("/").split("/") for name in (topic, *candidates))
    for end in (None, -1):
        found = [index for index, other in enumerate(others) if other[:end] == wanted[:end]]
        if len(found) == 1 and any(wanted[:end]):
            return found[0]
    return None


def topic_warning(
    cameras: Sequence[CalibratedCamera],
    picked: CalibratedCamera,
    topic: str | None,
    rig_topics: Collection[str],
) -> str | None:
    """Says so if the lens that was picked for `topic` is another camera's."""
    if not topic or not picked.topic:
        return None
    right = matching_topic(topic, [camera.topic for camera in cameras])
    reader = matching_topic(picked.topic, [topic, *(name for name in rig_topics if name != topic)])
    if right is not None and cameras[right] is not picked:
        mend = f'Give camera = {right}, or leave out "camera" so that the topic picks the lens.'
    elif reader:
        mend = "Check that the cameras' lenses are not swapped."
    else:
        return None  # the same camera, or topics that were renamed since
    return f'the camera that reads {topic} has the lens "{picked.name}" of {picked.topic}. {mend}'
