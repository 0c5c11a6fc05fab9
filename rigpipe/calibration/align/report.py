"""What an alignment did, and could not do, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigpipe.calibration.align.align import Alignment, Overlap
from rigpipe.calibration.align.eyes import rim_radius
from rigpipe.rig.camera import Camera

ADVICE = (
    "Take a well-lit frame with distant detail all along the seams, and check each camera's "
    "source, mirror and rough field of view."
)


def overlap_lines(alignment: Alignment) -> list[str]:
    sets = "1 set" if alignment.sets == 1 else f"{alignment.sets} sets"
    lines = [f"Overlaps in {sets} of frames (medians, before -> after):"]
    for overlap in alignment.overlaps:
        lines.append(f"  {_names(alignment, overlap.pair, ' + ')}: {_figures(overlap)}")
    return lines if alignment.overlaps else ["No two cameras see the same part of the scene."]


def camera_lines(alignment: Alignment) -> list[str]:
    cameras = zip(alignment.before.cameras, alignment.after.cameras, alignment.doubts, strict=True)
    return [
        "Cameras:",
        *(
            f'  "{old.name}": {"; ".join(_changes(old, new, doubt)) or "unchanged"}'
            for old, new, doubt in cameras
        ),
    ]


def warnings(alignment: Alignment) -> list[str]:
    first, *others = alignment.groups
    lines = [f"Passed over {fault}" for fault in alignment.faults]
    for group in others if len(first) > 1 else alignment.groups:
        if len(group) == 1:
            lines.append(
                f"NOT ALIGNED: {_names(alignment, group)} has no overlap with enough to go on, "
                "and is left as it was."
            )
        else:
            lines.append(
                f"NOT ALIGNED with {_names(alignment, first)}: {_names(alignment, group)} are "
                "aligned only with each other."
            )
    return lines


def _names(alignment: Alignment, indices: Sequence[int], between: str = ", ") -> str:
    return between.join(f'"{alignment.before.cameras[index].name}"' for index in indices)


def _figures(overlap: Overlap) -> str:
    if overlap.gap is None:
        why = "too few of its patches agree" if overlap.tried else "it is blank or too narrow"
        return f"too little to go on: {why}"
    gap = "{:.3f}° -> {:.3f}°".format(*overlap.gap)
    step = "too dark or clipped to compare brightness"
    if overlap.step:
        step = "brightness differs by {:.1%} -> {:.1%}".format(*overlap.step)
    return f"{overlap.matches} matches; distant ones miss by {gap}; {step}"


def _changes(old: Camera, new: Camera, doubt: float) -> Iterator[str]:
    cosine = (np.trace(old.rig_from_camera.T @ new.rig_from_camera) - 1) / 2
    if (turn := math.degrees(math.acos(np.clip(cosine, -1, 1)))) > 1e-4:
        yield f"turned {turn:.3f}° (± {doubt:.3f}°)"
    if shift := math.dist(old.lens.center, new.lens.center):
        yield f"centre moved {shift:.1f} px"
    if old.lens.focal != new.lens.focal:
        yield f"focal {old.lens.focal[0]:.1f} -> {new.lens.focal[0]:.1f} px"
    if getattr(old.lens, "k", ()) != getattr(new.lens, "k", ()):
        yield "new radial curve"
    if old.lens.fov != new.lens.fov:
        yield f"fov {new.lens.fov:g}°"
    if old.gain != new.gain:
        yield "gain {:.3f}, {:.3f}, {:.3f}".format(*new.gain)
    if (fall := new.vignetting) != old.vignetting and fall and fall.curve and fall.radius:
        rim = np.polyval([*fall.curve[::-1], 1], (rim_radius(new.lens) / fall.radius) ** 2)
        yield f"the rim gets {rim:.0%} of the light"
    if new.aberration != old.aberration and new.aberration:
        yield f"red ×{new.aberration.red:.5f}, blue ×{new.aberration.blue:.5f}"
