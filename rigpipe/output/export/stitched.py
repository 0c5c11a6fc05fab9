"""Adds to what Hugin has stitched: the cover over the tripod, and each set's shot and heading."""

import json
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.geometry.pose import angles, rotation
from rigpipe.output import layout
from rigpipe.output.manifest import Manifest, shot_of
from rigpipe.output.metadata.heading import centre_heading
from rigpipe.raw.shot import Shot
from rigpipe.render.encoding.base import Color
from rigpipe.render.region.nadir import NadirCover
from rigpipe.rig.schema import NadirTable, PanoramaTable

_FOLDER = ".nadir"
_SETTINGS, _IMAGE = "nadir.json", "image"
_IMAGE_LINE = re.compile(r'^i (.*?) n"(?:[^"]*[/\\])?([^"/\\]*)[/\\][^"/\\]*"', re.MULTILINE)


def keep_nadir(folder: Path, nadir: NadirTable | None) -> None:
    """Copies the cover's settings and image into the folder, or removes an earlier run's."""
    if nadir is None:
        shutil.rmtree(folder / _FOLDER, ignore_errors=True)
        return
    table = nadir.model_dump(exclude_none=True)
    if nadir.image is not None:
        write_file(folder / _FOLDER / _IMAGE, Path(nadir.image).read_bytes())
        table["image"] = _IMAGE
    write_file(folder / _FOLDER / _SETTINGS, json.dumps(table))


def kept_nadir(folder: Path) -> NadirTable | None:
    """Reads what `keep_nadir` wrote, if it wrote anything."""
    if not (path := folder / _FOLDER / _SETTINGS).exists():
        return None
    try:
        nadir = validate(NadirTable, json.loads(path.read_bytes()), str(path))
    except (OSError, ValueError, RecursionError):
        raise InputError(
            f"{path}: cannot be read. Repeat the run's command to write it anew."
        ) from None
    return nadir.model_copy(update={"image": nadir.image and str(folder / _FOLDER / _IMAGE)})


class StitchedNadir:
    """Covers whole spheres, given how the project turns the rig."""

    def __init__(self, nadir: NadirTable, project_from_rig: Float64, color: Color) -> None:
        yaw, pitch, roll = angles(project_from_rig.T)
        self._table = PanoramaTable(yaw=yaw, pitch=pitch, roll=roll, nadir=nadir)
        self._color = color
        self._cover: NadirCover | None = None

    def apply(self, pixels: Array, seen: Mask) -> Mask:
        """Paints the disc into RGB `pixels`, and returns their new alpha."""
        if self._cover is None:
            size = pixels.shape[1], pixels.shape[0]
            self._cover = NadirCover(self._table, size, pixels.dtype.name, self._color)
        self._cover.apply(pixels, seen)
        return self._cover.alpha(seen)


def stitched_shots(folder: Path, turn: Float64 | None) -> dict[int, Shot]:
    """Returns the shots by set number, with the heading of a panorama that has this `turn`."""
    shots = {}
    for record in Manifest(folder).read():
        shot = shot_of(record)
        heading = None if turn is None else centre_heading(shot.heading, turn)
        shots[record["frame"]] = replace(shot, heading=heading)
    return shots


def project_from_rig(folder: Path, project: str) -> Float64 | None:
    """Finds how the project turns the rig, as a user may in Hugin, by its first posed view."""
    views = json.loads((folder / layout.DESCRIPTION).read_bytes())["views"]
    poses = {view["name"]: view.get("rig_from_view") for view in views}
    for words, name in _IMAGE_LINE.findall(project):
        stated = dict(re.findall(r"(?<!\S)([ypr])([-+.0-9]\S*)", words))
        with suppress(KeyError, TypeError, ValueError):
            rig_from_view: Float64 = np.array(poses[name], float).reshape(3, 3)
            return rotation(*(float(stated[key]) for key in "ypr")) @ rig_from_view.T
    return None
