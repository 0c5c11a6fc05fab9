"""Keeps the rig's nadir cover in an output folder, and puts it on what Hugin has stitched."""

import json
import shutil
from pathlib import Path

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.geometry.pose import angles
from rigpipe.output.viewset import Color
from rigpipe.render.region.nadir import NadirCover
from rigpipe.rig.schema import NadirTable, PanoramaTable

_FOLDER = ".nadir"
_SETTINGS, _IMAGE = "nadir.json", "image"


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
