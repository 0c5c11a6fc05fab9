"""Does the work of `rigpipe align`: loads a rig file, aligns it, and saves the result."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rigpipe.calibration.align import report
from rigpipe.calibration.align.align import LensChoice, align_rig
from rigpipe.calibration.align.rewrite import aligned_text
from rigpipe.calibration.out_file import check_out, save_rig
from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.recorded import is_recording


def align_file(
    path: Path,
    out: Path | None,
    sets: int,
    lenses: LensChoice,
    recording: Path | None,
    overwrite: bool,
    progress: Callable[[str], None],
    echo: Callable[[str], None],
) -> bool:
    """Writes the aligned rig file, and returns whether every camera is aligned.

    `echo` gets the report. If no camera is aligned, InputError follows the overlaps' figures.
    """
    rig = _load(path, recording)
    out = out or path.with_name(f"{path.stem}-aligned.toml")
    check_out(out, overwrite)
    alignment = align_rig(rig, sets, lenses, progress)
    overlaps, warnings = report.overlap_lines(alignment), report.warnings(alignment)
    echo("\n".join(overlaps))
    if len(alignment.groups) == len(rig.cameras):
        raise InputError(
            f"{path}: the overlaps have too little to go on, so nothing was written. "
            + report.ADVICE
        )
    whole = len(alignment.groups) == 1
    save_rig(out, aligned_text(alignment, overlaps + ([] if whole else warnings), out))
    echo("\n".join([*report.camera_lines(alignment), *warnings]))
    if whole:
        echo(f"Wrote {out}. Next: rigpipe run {shlex.quote(str(out))} --out out --panorama")
    else:
        echo(f"Wrote {out}, aligned only in part. {report.ADVICE}")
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
