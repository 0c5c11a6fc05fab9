"""Writes and reads views.json: each view's files, projection, intrinsics and pose."""

import json
from pathlib import Path
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import Equirect, Pinhole, Projection
from rigpipe.output import layout
from rigpipe.output.options import OutputOptions
from rigpipe.rig.layers import RigViews

VERSION = 1
_CONVENTIONS = {
    "axes": "x right, y down, z forward",
    "pixels": "centres are integers from 0; sizes are [width, height]",
    "angles": "degrees: yaw to the right, then pitch up, then roll, with Hugin's signs",
}


def describe(rig: RigViews, options: OutputOptions) -> str:
    """Returns the text of views.json."""
    description = {
        "version": VERSION,
        "conventions": _CONVENTIONS,
        "format": options.format,
        "color": options.color,
        "views": [
            {
                "name": view.name,
                "camera": view.camera,
                **_files(view.name, options),
                "size": view.size,
                **_geometry(view.projection),
                "camera_axis": [float(part) for part in rig.axes[view.name]],
            }
            for view in rig.views
        ],
    }
    return json.dumps(description, indent=2, ensure_ascii=False) + "\n"


def read_description(folder: Path) -> tuple[OutputOptions, list[str]]:
    """Reads a folder's format and colour, and the names of its views."""
    path = folder / layout.DESCRIPTION
    try:
        description = json.loads(path.read_bytes())
        if description["version"] != VERSION:
            raise ValueError(f"it is of version {description['version']}, not {VERSION}")
        views = [view["name"] for view in description["views"]]
        for name in views:
            if not name or name.startswith(".") or Path(name).name != name:
                raise ValueError(f"{name!r} is no view's name")
        return OutputOptions(description["format"], description["color"]), views
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the folder that `rigpipe run --out` wrote."
        ) from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Repeat the run's command to write it anew."
        ) from error


def _files(name: str, options: OutputOptions) -> dict[str, str]:
    files = {"video": layout.video(name, options.format)} if options.is_video else {"folder": name}
    return files if options.has_alpha else {**files, "mask": layout.mask(name)}


def _geometry(projection: Projection) -> dict[str, Any]:
    if isinstance(projection, Pinhole):
        focal, (x, y) = projection.focal, projection.center
        return {
            "projection": "pinhole",
            "fov": projection.fov,
            "focal": focal,
            "center": [x, y],
            "K": [[focal, 0, x], [0, focal, y], [0, 0, 1]],
            **_pose(projection),
        }
    if isinstance(projection, Equirect):
        return {"projection": "equirect", "fov": 360, **_pose(Pinhole(projection.size, 90))}
    return {"projection": "map", "map": projection.path.name}


def _pose(view: Pinhole) -> dict[str, Any]:
    return {
        "yaw": view.yaw,
        "pitch": view.pitch,
        "roll": view.roll,
        "rig_from_view": (view.rig_from_view.round(15) + 0.0).tolist(),
    }
