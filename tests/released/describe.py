"""Describes signatures, flags, lenses and rigs as JSON data, from the public interface alone."""

import dataclasses
import inspect
import os
import re

import numpy as np

from tests.running import rigpipe

_RAYS = np.array([[0, 0, 1], [0.3, -0.2, 1], [-1, 0.5, 0.4], [0.2, 0.4, -1]])


def describe_signature(function):
    """Returns each parameter's name, kind and the repr of its default, which is None if absent."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def describe_flags(command):
    """Returns each flag in a command's help, with its choices if it has any."""
    plain = {**os.environ, "COLUMNS": "400", "TERMINAL_WIDTH": "400", "TERM": "dumb"}
    shown = rigpipe(*command, "--help", env=plain, check=True).stdout
    # A row of the help starts with an option's names and then its choices. Prose names flags too.
    rows = re.findall(r"^\W[ *]{1,6}((?:-[\w-]+[ ,]+)+)(?:[<\[](\w+(?:\|\w+)+))?", shown, re.M)
    return {
        flag: re.findall(r"\w+", choices)
        for flags, choices in rows
        for flag in re.findall(r"[\w-]+", flags)
    }


def describe_lens(lens):
    return {
        "table": lens.to_table(),
        "max_angle": lens.max_angle,
        "pixels": _listed(lens.project(_RAYS)),
    }


def describe_rig(rig):
    keys = "name", "yaw", "pitch", "roll", "mirror", "time_offset"
    cameras = [
        {key: getattr(camera, key) for key in keys}
        | {
            "gain": list(camera.gain),
            "lens": describe_lens(camera.lens),
            "rig_from_camera": _listed(camera.rig_from_camera),
            "pixels": _listed(camera.project(_RAYS)),
            "ray": _listed(camera.unproject([20, 30])),
        }
        for camera in rig.cameras
    ]
    views = [{"name": v.name, "camera": v.camera, "size": list(v.size)} for v in rig.views]
    return {"cameras": cameras, "views": views}


def _shown(default):
    """Returns the repr, less a dataclass's fields that have their defaults: it may gain more."""
    if not dataclasses.is_dataclass(default):
        return repr(default)
    values = ((field, getattr(default, field.name)) for field in dataclasses.fields(default))
    given = ", ".join(f"{f.name}={value!r}" for f, value in values if value != f.default)
    return f"{type(default).__name__}({given})"


def _listed(array):
    return np.where(np.isnan(array), None, array).tolist()
