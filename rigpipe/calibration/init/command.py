"""Does the work of `rigpipe init`: writes a first rig file, and reports what it guessed."""

import os
import shlex
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rigpipe.calibration.init.cameras import CameraDraft, from_calibration, from_raws
from rigpipe.calibration.init.layout import camera_names, guess_layout
from rigpipe.calibration.init.survey import survey_sensors
from rigpipe.calibration.init.views import ViewChoice, make_views
from rigpipe.calibration.out_file import GUESS_MARK, check_out, path_from, save_rig
from rigpipe.core.errors import InputError
from rigpipe.core.toml_text import assignments, comment
from rigpipe.geometry.pose import Pose
from rigpipe.rig.camera import Camera
from rigpipe.rig.schema import FORMAT
from rigpipe.sources.listing import is_raw_name

_GREY_WORLD = "the raws state no white balance, so the scene is taken to be grey on average."


def write_first_rig(
    paths: Sequence[Path],
    out: Path,
    views: ViewChoice,
    lens: Path | None,
    fov: float | None,
    overwrite: bool,
) -> list[str]:
    """Writes the rig file from raws, a calibration or both, and returns the report's lines."""
    if fov is not None and not 1 <= fov <= 360:
        raise InputError(f"--fov {fov:g}: give the full angle in degrees, from 1 to 360.")
    check_out(out, overwrite)
    folder = out.absolute().parent
    drafts = _drafts(paths, folder, lens, fov)
    names = camera_names([draft.label for draft in drafts])
    poses = {index: draft.pose for index, draft in enumerate(drafts) if draft.pose}
    layout = ""
    if len(poses) < len(drafts):
        poses, layout = guess_layout(names)
    lines = [
        "# A rig for rigpipe. Paths are relative to this file. Lengths are pixels, and angles are",
        "# degrees: yaw to the right, then pitch up, then roll. `rigpipe align` refines it.",
        *_comments(layout, GUESS_MARK),
        f"format = {FORMAT}",
        "",
    ]
    balance = next((d.raws.balance for d in drafts if d.raws and d.raws.balance), None)
    if balance:
        table: Mapping[str, Any] = {"white_balance": list(balance)}
        lines += ["[color]", *_comments(_GREY_WORLD, GUESS_MARK), *assignments(table), ""]
    report, cameras = [], []
    for index, pose in poses.items():
        draft = drafts[index]
        cameras.append(_camera(names[index], draft, pose, calibrated=not layout))
        lines += _camera_lines(cameras[-1], draft, folder)
        report.append(_camera_report(cameras[-1], draft))
    tables, notes = make_views(cameras, views)
    for note in ("Each view is fed by one camera, and is written to a folder of its name.", *notes):
        lines += _comments(note)
    for table in tables:
        lines += ["[[view]]", *assignments(table), ""]
    save_rig(out, "\n".join(lines))

    guesses = [layout, *(draft.guessed for draft in drafts), _GREY_WORLD if balance else ""]
    report += [GUESS_MARK + guess for guess in dict.fromkeys(guesses) if guess]
    report += [] if layout else ["The poses are the calibration's."]
    command = "align {}" if len(cameras) > 1 else "run {} --out out"
    first = "" if drafts[0].raws else "fill in each camera's source, then "
    next_step = f"{first}rigpipe {command.format(shlex.quote(str(out)))}"
    return [*report, *notes, f"Wrote {out}. Next: {next_step}"]


def _drafts(
    paths: Sequence[Path], folder: Path, lens: Path | None, fov: float | None
) -> list[CameraDraft]:
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file or folder. Check the path.")
    raws = [path for path in paths if os.path.isdir(path) or is_raw_name(path.name)]
    others = [path for path in paths if path not in raws]
    # A shell's * brings along whatever lies beside the raws.
    calibrations = [lens] if lens else others
    if len(calibrations) > 1 or (lens and others and not raws):
        raise InputError(
            f"{others[-1]}: it is not a raw, and only one calibration file can be used. "
            "Name the raws or their folder, and give the calibration as --lens."
        )
    surveys = survey_sensors(raws)
    if calibrations:
        return from_calibration(calibrations[0], surveys, fov, folder)
    return from_raws(surveys, fov)


def _camera(name: str, draft: CameraDraft, pose: Pose, calibrated: bool) -> Camera:
    """Adds the raws' Orientation tag, except to a calibration's poses: those are as stored."""
    yaw, pitch, roll = (round(angle, 4) + 0.0 for angle in pose)
    if draft.raws is None or calibrated:
        return Camera(name, draft.lens, yaw, pitch, roll)
    return Camera(name, draft.lens, yaw, pitch, roll + draft.raws.roll, draft.raws.mirror)


def _camera_lines(camera: Camera, draft: CameraDraft, folder: Path) -> Iterator[str]:
    yield from ("[[camera]]", *assignments({"name": camera.name}))
    if draft.raws:
        names = [path_from(folder, path) for path in draft.raws.sequence.source]
        yield from assignments({"source": names if len(names) > 1 else names[0]})
    else:
        yield "# Fill in this camera's raws: a file, a folder or a glob."
        yield from map(comment, assignments({"source": f"{camera.name}/*.dng"}))
    yield from assignments({key: getattr(camera, key) for key in ("yaw", "pitch", "roll")})
    if camera.mirror:
        yield "mirror = true  # as the raws' Orientation tag says"
    elif draft.raws and draft.raws.mirror:
        yield "# The raws' Orientation tag says mirrored. If the views are, set mirror = true."
    yield from (*_comments(draft.found), *_comments(draft.guessed, GUESS_MARK))
    yield from (*assignments({"lens": draft.lens_keys}), "")


def _camera_report(camera: Camera, draft: CameraDraft) -> str:
    if draft.raws is None:
        return f'"{camera.name}": {draft.found}'
    files, (width, height) = draft.raws.sequence.files, draft.raws.size
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    turned = f", rolled {camera.roll:g}°" if draft.raws.roll and not draft.pose else ""
    return (
        f'"{camera.name}": {files[0].parent.name}/{files[0].name}{more}, {width}x{height}'
        f"{', mirrored' if camera.mirror else ''}{turned}. {draft.found}"
    )


def _comments(text: str, mark: str = "") -> list[str]:
    return [comment(mark + line) for line in textwrap.wrap(text, 98 - len(mark))]
