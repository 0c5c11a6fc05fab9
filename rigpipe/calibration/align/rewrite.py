"""Writes an alignment into the text of the user's rig file, and leaves the rest as it was."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Table

from rigpipe.calibration.align.align import Alignment
from rigpipe.calibration.out_file import GUESS_MARK, lens_table, path_from
from rigpipe.core.errors import InputError
from rigpipe.core.text import read_text
from rigpipe.core.toml_text import comment, toml_value
from rigpipe.rig.camera import Camera

_MARK = "align: "  # starts the comments that the next alignment replaces
_SOURCE_PATHS = ("files", "bag", "stream", "watch")
_GREY_GAIN = 0.003  # colours that differ by less get one gain


def aligned_text(alignment: Alignment, notes: Sequence[str], out: Path) -> str:
    """Returns the rig file's new text, for saving at `out`, with `notes` as its first comments."""
    path = alignment.before.path
    refined = len(alignment.groups) == 1 and len(alignment.before.cameras) > 1
    stale = [comment(_MARK), *([comment(GUESS_MARK)] if refined else [])]
    lines = read_text(path).splitlines(keepends=True)
    document = tomlkit.parse("".join(line for line in lines if not line.startswith(tuple(stale))))
    cameras = zip(alignment.before.cameras, alignment.after.cameras, strict=True)
    for table, (old, new) in zip(document.get("camera", []), cameras, strict=True):
        for key, value in _changed_keys(table, old, new).items():
            _put(table, key, value)
    if path.absolute().parent.resolve() != out.absolute().parent.resolve():
        _move_paths(document, path, out.absolute().parent)
    return "".join(f"{comment(_MARK + note)}\n" for note in notes) + tomlkit.dumps(document)


def _changed_keys(table: Mapping[str, Any], old: Camera, new: Camera) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    inlined = new.lens != old.lens and (isinstance(table["lens"], str) or "file" in table["lens"])
    # A lens file may have held the pose too.
    if inlined or abs(new.rig_from_camera - old.rig_from_camera).max() > 1e-9:
        yaw = old.yaw + (new.yaw - old.yaw + 180) % 360 - 180
        pose = {"yaw": yaw, "pitch": new.pitch, "roll": new.roll}
        keys |= {key: round(angle, 4) + 0.0 for key, angle in pose.items()}
    if new.lens != old.lens:
        keys["lens"] = lens_table(new.lens)
    if new.gain != old.gain:
        grey = max(new.gain) / min(new.gain) - 1 < _GREY_GAIN
        keys["gain"] = round(new.gain[1], 4) if grey else [round(gain, 4) for gain in new.gain]
    if new.vignetting and new.vignetting != old.vignetting:
        keys["vignetting"] = new.vignetting.model_dump(mode="json", exclude_none=True)
    if new.aberration and new.aberration != old.aberration:
        keys["aberration"] = {c: round(getattr(new.aberration, c), 6) for c in ("red", "blue")}
    return keys


def _put(table: Any, key: str, value: Any) -> None:
    if key not in table:
        _add(table, key, tomlkit.value(toml_value(value)))
    elif not isinstance(value, Mapping) or isinstance(table[key], str | InlineTable):
        table[key] = tomlkit.value(toml_value(value))
    else:
        # A [camera.lens] section or dotted keys, which may have comments of their own.
        for inner, each in value.items():
            if table[key].get(inner) != each:
                _put(table[key], inner, each)
        for inner in [inner for inner in table[key] if inner not in value]:
            del table[key][inner]


def _add(table: Any, key: str, item: Any) -> None:
    """Adds a key right after the last one, as the comments that follow are about the next table."""
    tail = []
    if isinstance(table, Table) and not any(isinstance(v, Table) for _, v in table.value.body):
        while table.value.body and table.value.body[-1][0] is None:
            tail.append(table.value.body.pop())
    table[key] = item
    if tail:
        table.value.body.extend(reversed(tail))


def _move_paths(document: Any, path: Path, folder: Path) -> None:
    def move(holder: Any, key: str | int) -> None:
        name = holder[key]
        if isinstance(name, list):
            for index in range(len(name)):
                move(name, index)
        elif name != "-" and not os.path.isabs(os.path.expanduser(name)):
            holder[key] = tomlkit.value(toml_value(path_from(folder, path.parent / str(name))))

    def move_within(table: Any, key: str, inner_keys: Sequence[str]) -> None:
        if isinstance(table.get(key), Mapping):
            for inner in filter(table[key].__contains__, inner_keys):
                move(table[key], inner)
        elif key in table:
            move(table, key)

    for camera in document["camera"]:
        source = camera.get("source")
        if isinstance(source, Mapping) and ("command" in source or "python" in source):
            raise InputError(
                f'{path}: camera "{camera["name"]}" runs a program in the rig file\'s folder. '
                "Give --out a name in that folder."
            )
        move_within(camera, "source", _SOURCE_PATHS)
        move_within(camera, "lens", ["file"])
        move_within(camera, "vignetting", ["flat"])
    for view in document.get("view", []):
        move_within(view, "map", [])
    move_within(document.get("panorama", {}), "nadir", ["image"])
