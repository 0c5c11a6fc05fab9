"""Lenses and poses from calibration files of any known format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigpipe.calibration.camera import CalibratedCamera
from rigpipe.errors import InputError
from rigpipe.geometry.lenses import Lens, lens_from_table

__all__ = ["CalibratedCamera", "load_lens", "read_calibration", "resolve_lens"]


def read_calibration(path: Path | str, *, model: str | None = None) -> list[CalibratedCamera]:
    raise InputError(f"{path}: not a calibration format that rigpipe knows.")


def load_lens(path: Path | str, camera: int | str = 0, *, model: str | None = None) -> Lens:
    return read_calibration(path, model=model)[int(camera)].lens


def resolve_lens(table: Mapping[str, Any], folder: Path, where: str) -> CalibratedCamera:
    if "file" in table:
        return read_calibration(folder / table["file"])[0]
    return CalibratedCamera("", lens_from_table(table, where))
