"""Guesses the cameras' poses from their names, their raws' tags and their pictures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigpipe.calibration.align.frames import CameraFrames
from rigpipe.calibration.align.overlaps import back_to_back
from rigpipe.calibration.align.pairs import COARSE, FINE, rim_correlations, stereo_rotation
from rigpipe.calibration.init.cameras import CameraDraft
from rigpipe.calibration.init.layout import guess_layout, side_of
from rigpipe.calibration.init.notes import Notes
from rigpipe.calibration.init.sky import sky_scores
from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import angles, rotation
from rigpipe.rig.camera import Camera

_ROLLS = (0, 90, 180, -90)
_UPS = np.array([-rotation(roll=roll)[1] for roll in _ROLLS])
_RIMS_AGREE, _RIMS_MARGIN = 0.5, 0.2
# By how much the sky must score better elsewhere: to be reported, and to be acted on.
_SKY_LIKELY, _SKY_CLEAR = 0.22, 0.3


def calibrated_poses(names: Sequence[str], drafts: Sequence[CameraDraft]) -> dict[int, Camera]:
    """Returns the cameras at their calibration's poses, or none unless it has them all.

    A calibration is of frames as they are stored, so their Orientation tag counts only where it
    says that all are mirrored. The drafts' poses are then mirrored too.
    """
    mirror = all(draft.raws and draft.raws.mirror for draft in drafts)
    cameras = {}
    for index, draft in enumerate(drafts):
        if (pose := draft.pose) is None:
            return {}
        if mirror and (first := drafts[0].raws):
            pose = angles(rotation(roll=first.roll) @ rotation(*pose))
        cameras[index] = replace(draft.camera(names[index], pose), mirror=mirror)
    return cameras


def guess_poses(
    names: Sequence[str], drafts: Sequence[CameraDraft], notes: Notes
) -> dict[int, Camera]:
    """Returns each posed camera by its draft's index, in the file's order."""
    if on_head := [draft.raws.pose for draft in drafts if draft.raws and draft.raws.pose]:
        return {i: drafts[i].camera(names[i], pose) for i, pose in enumerate(on_head)}
    poses, layout = guess_layout(names)
    posed = {}
    for index, (yaw, pitch, roll) in poses.items():
        raws = drafts[index].raws
        posed[index] = drafts[index].camera(
            names[index], (yaw, pitch, roll + (raws.roll if raws else 0))
        )
    cameras = list(posed.values())
    frames = [f for index in posed if (f := drafts[index].frames())]
    guesses = [f"{layout} To change that, edit each camera's yaw and pitch."]
    if len(frames) == len(cameras):
        # Two circles in one frame are called front and back for want of a better guess.
        named = {side_of(name) for name in names} & {"front", "back"} and not drafts[0].shares_frame
        turn = stereo_rotation(cameras, frames) if len(cameras) == 2 and not named else None
        if turn is None:
            cameras = _upright(cameras, frames, guesses)
        else:
            cameras, guesses = _stereo(cameras, turn, drafts[0].shares_frame)
    notes.guesses += guesses
    return dict(zip(posed, cameras, strict=True))


def _stereo(
    cameras: Sequence[Camera], turn: Float64, rename: bool
) -> tuple[list[Camera], list[str]]:
    first, second = (replace(camera, yaw=0.0, pitch=0.0) for camera in cameras)
    second = replace(second, roll=_ROLLS[round((first.roll + angles(turn)[2]) / 90) % 4])
    swap = ""
    if rename:
        swap = " If the eyes are swapped, swap the names."
        first, second = replace(first, name="left"), replace(second, name="right")
    return [first, second], [
        "this is a stereo (VR180) pair, as both lenses show the same picture, so both face "
        "forward. Use each one's own view: a panorama would mix the two. If they stand back to "
        f'back, set yaw = 180 for "{second.name}".{swap}'
    ]


def _upright(
    cameras: Sequence[Camera], frames: Sequence[CameraFrames], guesses: list[str]
) -> list[Camera]:
    """Rolls the level cameras by quarter turns, until their rims meet and the sky is up."""
    level = [index for index, camera in enumerate(cameras) if camera.pitch == 0]
    if not level:
        return list(cameras)
    sky = np.array([sky_scores(cameras[i], frames[i], _UPS) for i in level])
    stated = tuple(round(cameras[index].roll / 90) % 4 for index in level)

    def score(quarters: tuple[int, ...]) -> float:
        return float(sky[range(len(level)), quarters].mean())

    def described(quarters: tuple[int, ...]) -> str:
        return ", ".join(
            f'{_ROLLS[q]} for "{cameras[i].name}"' for i, q in zip(level, quarters, strict=True)
        )

    chosen, choices = stated, [(quarter,) * len(level) for quarter in range(4)]
    if len(level) == 2 and back_to_back(cameras):
        total = _sum_of_rolls(cameras, frames, sum(stated) % 4)
        choices = [(quarter, (total - quarter) % 4) for quarter in range(4)]
        # One of the two has the stated roll: the first, unless the sky says otherwise.
        first, second = choices[stated[0]], choices[(total - stated[1]) % 4]
        chosen = second if score(second) - score(first) > _SKY_LIKELY else first
    best = max(choices, key=score)
    lead = 0 if any(stated) else score(best) - max(score(chosen), 0)
    # A lone camera may look up or down, and snow or a lit floor can pass for the sky.
    all_agree = len(level) > 1 and sky[range(len(level)), best].min() > _SKY_LIKELY
    if lead > _SKY_CLEAR and all_agree and best[0] % 2:
        guesses.append(
            "the sensors lie sideways, by where the sky seems to be, so the roll is "
            f"{described(best)}. If that is wrong, set it to {described(chosen)}."
        )
        chosen = best
    elif chosen != stated:
        guesses.append(
            f"the roll is {described(chosen)}, since the two rims meet that way. If the picture is "
            "not upright, add an angle to one roll and take it from the other."
        )
    if lead > _SKY_LIKELY and chosen != best:
        looks = "sideways" if (best[0] - chosen[0]) % 2 else "upside down"
        guesses.append(
            f"the picture is taken as it is, though it looks {looks}. If it is, set roll to "
            f"{described(best)}."
        )
    rolls = {index: float(_ROLLS[quarter]) for index, quarter in zip(level, chosen, strict=True)}
    return [replace(c, roll=rolls.get(index, c.roll)) for index, c in enumerate(cameras)]


def _sum_of_rolls(cameras: Sequence[Camera], frames: Sequence[CameraFrames], stated: int) -> int:
    """Returns, in quarter turns, the sum of rolls with which two cameras meet back to back."""
    rated = np.mean([rim_correlations(cameras, frames, detail) for detail in (FINE, COARSE)], 0)
    best = int(np.argmax(rated))
    return best if rated[best] > max(_RIMS_AGREE, rated[stated] + _RIMS_MARGIN) else stated
