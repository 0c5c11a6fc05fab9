"""Keeps the rig's nadir cover in an output folder, and puts it on what Hugin has stitched."""

import json
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.geometry.pose import angles, rotation
from rigpipe.output import layout
from rigpipe.output.nadir import NadirCover
from rigpipe.output.viewset import Color
from rigpipe.rig.schema import NadirTable, PanoramaTable

_FOLDER = ".nadir"
_SETTINGS, _IMAGE = "nadir.json", "image"
_ANGLE = re.compile(r" ([ypr])(-?\d{1,3}(?:\.\d*)?(?:e-\d+)?)(?= |$)")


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
    """Covers whole spheres that are turned as `table` says."""

    def __init__(self, table: PanoramaTable, color: Color) -> None:
        self._table, self._color = table, color
        self._cover: NadirCover | None = None

    @classmethod
    def find(
        cls, folder: Path, nadir: NadirTable, lines: Mapping[str, str], color: Color
    ) -> "StitchedNadir | None":
        """Finds the nadir from each view's line in the project, where the user may have turned it.

        Returns None if no view has a pose both there and in the rig.
        """
        for view in json.loads((folder / layout.DESCRIPTION).read_bytes())["views"]:
            placed = dict(_ANGLE.findall(lines.get(view["name"], "")))
            if "rig_from_view" in view and len(placed) == 3:
                panorama_from_view = rotation(*(float(placed[key]) for key in "ypr"))
                yaw, pitch, roll = angles(view["rig_from_view"] @ panorama_from_view.T)
                return cls(PanoramaTable(yaw=yaw, pitch=pitch, roll=roll, nadir=nadir), color)
        return None

    def apply(self, pixels: Array, seen: Mask) -> Mask:
        """Paints the disc into RGB `pixels`, and returns their new alpha."""
        if self._cover is None:
            size = pixels.shape[1], pixels.shape[0]
            self._cover = NadirCover(self._table, size, pixels.dtype.name, self._color)
        self._cover.apply(pixels, seen)
        return self._cover.alpha(seen)
