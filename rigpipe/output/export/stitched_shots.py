"""Finds which way Hugin's panorama looks, and the shot that it states for each set."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.pose import rotation
from rigpipe.output import layout
from rigpipe.output.manifest import Manifest, shot_of
from rigpipe.output.metadata.heading import centre_heading
from rigpipe.raw.shot import Shot

_IMAGE = re.compile(r'^i (.*?) n"(?:[^"]*[/\\])?([^"/\\]*)[/\\][^"/\\]*"', re.MULTILINE)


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
    for words, name in _IMAGE.findall(project):
        stated = dict(re.findall(r"(?<!\S)([ypr])([-+.0-9]\S*)", words))
        with suppress(KeyError, TypeError, ValueError):
            rig_from_view: Float64 = np.array(poses[name], float).reshape(3, 3)
            return rotation(*(float(stated[key]) for key in "ypr")) @ rig_from_view.T
    return None
