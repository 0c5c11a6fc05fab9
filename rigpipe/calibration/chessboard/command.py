"""Does the work of `rigpipe calibrate`: writes a lens file, a coverage picture and a report."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2

from rigpipe.calibration.chessboard.calibrate import Calibration, calibrate_lens
from rigpipe.calibration.chessboard.coverage import coverage_picture
from rigpipe.calibration.chessboard.photos import find_photos
from rigpipe.calibration.out_file import check_out, writing
from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.core.text import read_text
from rigpipe.lens_files import lens_file


def write_calibration(
    photos: Sequence[Path], board: str, out: Path, progress: Callable[[int, int], None]
) -> list[str]:
    """Writes the lens to `out` and the picture beside it, and returns the report's lines."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # the report says it better
    corners = _parse_board(board)
    _check_out(out)
    coverage = out.with_name(f"{out.stem}-coverage.png")
    paths = [path for path in find_photos(photos) if path.resolve() != coverage.resolve()]
    calibration = calibrate_lens(paths, corners, progress)
    summary = _summary(calibration)
    with writing(out):
        lens_file.write_lens(out, calibration.lens, summary)
        write_file(coverage, cv2.imencode(".png", coverage_picture(calibration))[1].tobytes())
    errors = zip(calibration.used, calibration.fit.errors().mean(axis=1), strict=True)
    lines = [f"used      {path}: {error:.2f} px" for path, error in errors]
    lines += [f"rejected  {path}: {reason}" for path, reason in calibration.rejected.items()]
    return [*lines, "", *summary, *_advice(calibration), f"Wrote {out} and {coverage}."]


def _parse_board(board: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,2})\s*[xX×*,]\s*([0-9]{1,2})\s*", board)
    if not found or min(int(found[1]), int(found[2])) < 3:
        raise InputError(
            f"--board {board:.40}: give the inner corners as COLUMNSxROWS, each from 3 to 99, "
            "such as 8x6."
        )
    return int(found[1]), int(found[2])


def _check_out(out: Path) -> None:
    """Refuses to replace anything but an earlier lens file."""
    check_out(out, overwrite=True, example="lens.toml")
    if os.path.exists(out) and out.stat().st_size:
        try:
            lens_file.read(read_text(out), out)
        except InputError:
            raise InputError(f"{out}: it exists and is not a lens file. Change --out.") from None


def _summary(calibration: Calibration) -> list[str]:
    lens, used = calibration.lens, len(calibration.used)
    circle = f"; the image circle spans {lens.fov:g}°" if lens.fov else ""
    return [
        f"Mean error {calibration.mean_error:.3f} px on {used} of "
        f"{used + len(calibration.rejected)} photographs.",
        f"Centre ({lens.center[0]:.2f}, {lens.center[1]:.2f}); focal {lens.focal[0]:.2f} px.",
        f"The boards reach {calibration.corner_degrees:.0f}° off the axis{circle}.",
    ]


def _advice(calibration: Calibration) -> list[str]:
    advice = []
    if len(calibration.used) < 10:
        advice.append("With so few photographs a small error proves little. Take 15 or more.")
    if calibration.corner_degrees < calibration.field_degrees - 10:
        advice.append("The rim is extrapolated, so seams may not meet. Add boards nearer to it.")
    return advice
