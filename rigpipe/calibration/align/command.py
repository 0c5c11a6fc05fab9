"""Does the work of `rigpipe align`: aligns a rig file, saves it, and reports what changed."""

import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigpipe.calibration.align.align import Alignment, LensChoice, Overlap, align_rig
from rigpipe.calibration.align.level_report import level_lines
from rigpipe.calibration.align.rewrite import aligned_text
from rigpipe.calibration.align.search import ROUGH_POSE
from rigpipe.calibration.lens_metrics import rim_radius
from rigpipe.calibration.out_file import check_out, save_rig
from rigpipe.core.errors import InputError
from rigpipe.geometry.pose import degrees_between
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.recorded import is_recording

ADVICE = (
    "Take a well-lit frame with distant detail all along the seams, and check each camera's "
    "source, mirror and rough field of view."
)


def align_file(
    path: Path,
    out: Path | None,
    sets: int,
    lenses: LensChoice,
    recording: Path | None,
    overwrite: bool,
    progress: Callable[[str], None],
    echo: Callable[[str], None],
    level: bool = False,
) -> bool:
    """Writes the aligned rig file, and returns whether every camera is aligned.

    `echo` gets the report. If nothing is aligned or levelled, InputError follows the figures.
    """
    rig = _load(path, recording)
    out = out or path.with_name(f"{path.stem}-aligned.toml")
    check_out(out, overwrite)
    alignment = align_rig(rig, sets, lenses, progress, level)
    tilt, lone = alignment.tilt, len(rig.cameras) == 1
    figures = ([] if lone else overlap_lines(alignment)) + (level_lines(tilt) if tilt else [])
    echo("\n".join(figures))
    if len(alignment.groups) == len(rig.cameras) and (tilt is None or tilt.down is None):
        if lone:
            raise InputError(f"{path}: its one camera cannot be levelled, so nothing was written.")
        raise InputError(
            f"{path}: the overlaps have too little to go on, so nothing was written. " + ADVICE
        )
    warnings = warning_lines(alignment)
    whole = len(alignment.groups) == 1
    save_rig(out, aligned_text(alignment, figures + ([] if whole else warnings), out))
    for line in ([] if lone else camera_lines(alignment)) + warnings:
        echo(line)
    if whole:
        flags = "--out out --only-panorama --format jpg"
        echo(f"Wrote {out}. Next: rigpipe run {shlex.quote(str(out))} {flags}")
    else:
        echo(f"Wrote {out}, aligned only in part. {ADVICE}")
    return whole


def _load(path: Path, recording: Path | None) -> Rig:
    if is_recording(path):
        raise InputError(f"{path}: this is no rig file. Name one, and give frames as --recording.")
    rig = Rig.load(path)
    if recording is not None:
        recorded = Rig.load(recording)
        cameras = (replace(c, source=recorded.camera(c.name).source) for c in rig.cameras)
        return replace(rig, cameras=tuple(cameras))
    for camera in rig.cameras:
        if camera.source and camera.source.live:
            raise InputError(
                f'{path}: camera "{camera.name}" is live. Take a few frames with `rigpipe record`, '
                "and pass their folder as --recording."
            )
    return rig


def overlap_lines(alignment: Alignment) -> list[str]:
    sets = "1 set" if alignment.sets == 1 else f"{alignment.sets} sets"
    lines = [f"Overlaps in {sets} of frames (medians, before -> after):"]
    for overlap in alignment.overlaps:
        lines.append(f"  {_names(alignment, overlap.pair, ' + ')}: {_figures(overlap)}")
    return lines if alignment.overlaps else ["No two cameras see the same part of the scene."]


def camera_lines(alignment: Alignment) -> list[str]:
    """Lists each camera's changes, apart from the turn that levels them all."""
    turn = alignment.tilt.level_from_rig if alignment.tilt else np.eye(3)
    before, after, lines = alignment.before.cameras, alignment.after.cameras, ["Cameras:"]
    for old, new, sigma in zip(before, after, alignment.pose_sigmas, strict=True):
        changes = _changes(old.with_pose(turn @ old.rig_from_camera), new, sigma)
        lines.append(f'  "{old.name}": {"; ".join(changes) or "unchanged"}')
    return lines


def warning_lines(alignment: Alignment) -> list[str]:
    """Lists the frames that could not be read, and the cameras that are not well aligned."""
    first, *others = alignment.groups
    lines = [f"Passed over {error}" for error in alignment.read_errors]
    for index, sigma in enumerate(alignment.pose_sigmas):
        if sigma > math.degrees(ROUGH_POSE) and [index] not in alignment.groups:
            lines.append(
                f"ROUGH: {_names(alignment, [index])} has little detail along its seams, so its "
                f"pose may be {sigma:.1f}° off. That will show in scenes with more: align again "
                "with one of those."
            )
    for group in others if len(first) > 1 or not others else alignment.groups:
        if len(group) == 1:
            lines.append(
                f"NOT ALIGNED: {_names(alignment, group)} has no overlap with enough to go on, "
                "so its place in the rig is left as it was."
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


def _changes(old: Camera, new: Camera, sigma: float) -> Iterator[str]:
    if (turn := degrees_between(old.rig_from_camera, new.rig_from_camera)) > 1e-4:
        yield f"turned {turn:.3f}° (± {sigma:.3f}°)"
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
    if (own := new.vignetting) != old.vignetting and own and own.curve and own.radius:
        rim = np.polyval([*own.curve[::-1], 1], (rim_radius(new.lens) / own.radius) ** 2)
        yield f"the rim gets {rim:.0%} of the light"
    if new.aberration != old.aberration and new.aberration:
        yield f"red ×{new.aberration.red:.5f}, blue ×{new.aberration.blue:.5f}"
