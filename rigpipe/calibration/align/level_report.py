"""Words the report of `rigpipe align --level`: the tilt that was found, and from what."""

import math

from rigpipe.calibration.align.level import (
    DOWN,
    STEADY,
    SetTilt,
    Tilt,
    pitch_and_roll,
)
from rigpipe.calibration.align.vertical import MAX_TILT
from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import degrees_apart


def level_lines(tilt: Tilt) -> list[str]:
    if not tilt.sets:
        return [
            "NOT LEVELLED: cannot tell which way is down, so the rig's tilt is left as it was. "
            f"The pictures show too few upright lines within {MAX_TILT}° of the rig's vertical, "
            "and the raws have no usable gravity tag. Use a frame with buildings in it, or set "
            "pitch and roll by eye."
        ]
    sets = [f"  {_angles(each.down)}, from {_source(each)}" for each in tilt.sets]
    if tilt.down is None:
        return [
            "NOT LEVELLED: cannot tell one tilt, as it differs from set to set, so it is left as "
            "it was. Level each shot with a rig file of its own. The sets show:",
            *sets,
        ]
    lines = [f"Levelled: the rig was tilted by {degrees_apart(tilt.down, DOWN):.2f}°.", *sets]
    if tilt.spread > STEADY:
        lines.append(
            "The sets differ, so the rig may have moved. It is levelled by their median, "
            f"{_angles(tilt.down)}, which leaves them up to {tilt.spread:.1f}° off."
        )
    return lines


def _angles(down: Float64) -> str:
    return "pitch {:+z.2f}° and roll {:+z.2f}°".format(*pitch_and_roll(down))


def _source(tilt: SetTilt) -> str:
    if (lines := tilt.lines) is None:
        return f"a gravity tag ({tilt.tag})"
    parts = [f"{lines.uprights} upright lines"] if lines.uprights else []
    if lines.horizontals:
        parts.append(f"{lines.horizontals} horizontal direction" + "s" * (lines.horizontals > 1))
    if lines.horizon:
        parts.append("the horizon")
    text = f"{', '.join(parts)} (± {math.degrees(lines.sigma):.2f}°)"
    if tilt.tag_down is not None:
        apart = degrees_apart(tilt.tag_down, tilt.down)
        text += f"; the gravity tag ({tilt.tag}) is {apart:.1f}° from that"
    return text
