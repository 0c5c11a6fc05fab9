"""Does the work of `rigpipe init`: writes a first rig file, and reports what it guessed."""

import os
import shlex
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rigpipe.calibration.init.calibrated import from_calibrations, read_calibrations
from rigpipe.calibration.init.cameras import CameraDraft, from_raws
from rigpipe.calibration.init.head import split_head, tolerance_for
from rigpipe.calibration.init.layout import camera_names
from rigpipe.calibration.init.notes import Notes
from rigpipe.calibration.init.poses import calibrated_poses, guess_poses
from rigpipe.calibration.init.survey import SensorSurvey, survey_sensors
from rigpipe.calibration.init.views import ViewChoice, make_views
from rigpipe.calibration.out_file import GUESS_MARK, check_out, path_from, save_rig
from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.core.toml_text import assignments, comment
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.rig.camera import Camera
from rigpipe.rig.schema import FORMAT
from rigpipe.sources.listing import is_mosaic_name, is_raw_name

_GREY_WORLD = (
    "the raws are green and state no white balance, so the scene is taken to be grey on average. "
    "Edit white_balance under [color], or remove it."
)
_BLACK = (
    "the files state no black level, so a source's black is what lies outside the image circle."
)
_MIRROR_NOT_USED = (
    "The raws' Orientation tag says mirrored, unlike the other cameras', and the calibration's "
    "poses cannot hold for both. If its views are mirrored, set mirror = true, and align."
)
_PANORAMA_EXAMPLE = """\
# To turn the panorama and cover the tripod, take the # off the next three lines.
# [panorama]
# yaw = 90
# nadir = { fov = 40 }  # or { fov = 40, image = "logo.png" }
"""


@dataclass(frozen=True)
class InitInputs:
    """Holds what the user says of the rig."""

    paths: Sequence[Path]  # raws, folders of them, or a calibration
    lenses: Sequence[Path] = ()
    fov: float | None = None
    model: str | None = None
    cfa: str | None = None


def write_first_rig(inputs: InitInputs, out: Path, views: ViewChoice, overwrite: bool) -> list[str]:
    """Writes the rig file from raws, calibrations or both, and returns the report's lines."""
    if (fov := inputs.fov) is not None and not 1 <= fov <= 360:
        raise InputError(f"--fov {fov:g}: give the full angle in degrees, from 1 to 360.")
    check_out(out, overwrite)
    folder, notes = out.absolute().parent, Notes()
    drafts = _drafts(inputs, folder, notes)
    names = camera_names([draft.label for draft in drafts])
    calibrated = calibrated_poses(names, drafts)
    cameras = calibrated or guess_poses(names, drafts, notes)
    lines = [
        "# A rig for rigpipe. Paths are relative to this file. Lengths are pixels, and angles are",
        "# degrees: yaw to the right, then pitch up, then roll. `rigpipe align` refines it.",
        *(line for guess in dict.fromkeys(notes.guesses) for line in _comments(guess, GUESS_MARK)),
        f"format = {FORMAT}",
        "",
    ]
    surveys = [draft.raws for draft in drafts if draft.raws]
    balance = next((raws.balance for raws in surveys if raws.balance), None)
    if balance:
        table: Mapping[str, Any] = {"white_balance": list(balance)}
        lines += ["[color]", *_comments(_GREY_WORLD, GUESS_MARK), *assignments(table), ""]
    if surveys and surveys[0].pose:
        table = {"match": "order", "tolerance": tolerance_for(surveys)}
        lines += ["[sync]", "# The shots were taken one after another.", *assignments(table), ""]
    report = []
    for index, camera in cameras.items():
        lines += _camera_lines(camera, drafts[index], folder)
        report.append(_camera_report(camera, drafts[index]))
    tables, view_notes = make_views(list(cameras.values()), views, str(out))
    lines += _comments("Each view is fed by one camera, and is written to a folder of its name.")
    lines += [line for note in view_notes for line in _comments(note)]
    for table in tables:
        lines += ["[[view]]", *assignments(table), ""]
    save_rig(out, "\n".join([*lines, _PANORAMA_EXAMPLE]))

    guesses = [*notes.guesses, *(draft.guessed for draft in drafts), _GREY_WORLD if balance else ""]
    guesses += [_BLACK for raws in surveys if raws.file_format.black]
    report += notes.report_left_out()
    report += dict.fromkeys(f"Warning: {text}" for s in surveys for text in s.first.info.warnings)
    report += [GUESS_MARK + guess for guess in dict.fromkeys(guesses) if guess]
    report += ["The poses are the calibration's."] if calibrated else []
    command = (
        "align {} --level" if len(cameras) > 1 else "run {} --out out --only-panorama --format jpg"
    )
    first = "" if surveys else "fill in each camera's source, then "
    next_step = f"{first}rigpipe {command.format(shlex.quote(str(out)))}"
    return [*report, *view_notes, f"Wrote {out}. Next: {next_step}"]


def _drafts(inputs: InitInputs, folder: Path, notes: Notes) -> list[CameraDraft]:
    paths, lenses, fov = inputs.paths, inputs.lenses, inputs.fov
    model = inputs.model and inputs.model.lower()
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file or folder. Check the path.")
    raws = [p for p in paths if os.path.isdir(p) or is_raw_name(p.name) or is_mosaic_name(p.name)]
    others = [path for path in paths if path not in raws]
    # A shell's * brings along whatever lies beside the raws.
    if len(others) > 1 and raws and not lenses:
        raise InputError(
            f"{others[-1]}: it is not a raw, and only one calibration file can be named beside "
            "raws. Name the raws or their folder, and give each calibration as --lens."
        )
    known = read_calibrations((lenses or others) if raws else [*others, *lenses], model)
    surveys = survey_sensors(raws, validate(FileFormat, {"cfa": inputs.cfa}, "--cfa"), notes)

    def draft(surveys: Sequence[SensorSurvey], count: int | None = None) -> list[CameraDraft]:
        if known:
            in_order = len(raws) == len(lenses) > 1
            return from_calibrations(known[:count], surveys, fov, folder, in_order)
        return from_raws(surveys, fov, model)

    if len(surveys) == 1 and len(surveys[0].circles) < 2 and len(surveys[0].sequence.files) > 1:
        surveys = split_head(draft(surveys, 1)[0], notes) or surveys
    return draft(surveys)


def _camera_lines(camera: Camera, draft: CameraDraft, folder: Path) -> Iterator[str]:
    yield from ("[[camera]]", *assignments({"name": camera.name}))
    if draft.raws:
        names = [path_from(folder, path) for path in draft.raws.sequence.source]
        files, keys = names if len(names) > 1 else names[0], draft.raws.file_format.given
        keys |= {"black": round(keys["black"][0])} if "black" in keys else {}
        yield from assignments({"source": {"files": files, **keys} if keys else files})
    else:
        yield "# Fill in this camera's raws: a file, a folder or a glob."
        yield from map(comment, assignments({"source": f"{camera.name}/*.dng"}))
    yield from assignments({key: getattr(camera, key) for key in ("yaw", "pitch", "roll")})
    if camera.mirror:
        yield "mirror = true  # as the raws' Orientation tag says"
    elif draft.raws and draft.raws.mirror:
        yield from _comments(_MIRROR_NOT_USED)
    yield from (*_comments(draft.found), *_comments(draft.guessed, GUESS_MARK))
    yield from (*assignments({"lens": draft.lens_keys}), "")


def _camera_report(camera: Camera, draft: CameraDraft) -> str:
    if draft.raws is None:
        return f'"{camera.name}": {draft.found}'
    files, (width, height) = draft.raws.sequence.files, draft.raws.size
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    turned = f", rolled {camera.roll:g}°" if camera.roll and not draft.pose else ""
    if draft.raws.mirror and not camera.mirror:
        turned += f". {_MIRROR_NOT_USED[:-1]}"
    return (
        f'"{camera.name}": {files[0].parent.name}/{files[0].name}{more}, {width}x{height}'
        f"{', mirrored' if camera.mirror else ''}{turned}. {draft.found}"
    )


def _comments(text: str, mark: str = "") -> list[str]:
    return [comment(mark + line) for line in textwrap.wrap(text, 98 - len(mark))]
