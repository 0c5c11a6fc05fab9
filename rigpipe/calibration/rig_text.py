"""Formats and saves the text of a rig file, for both `init` and `align`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from rigpipe.calibration.out_file import writing
from rigpipe.core.atomic import write_text
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.rig.model import Rig

GUESS_MARK = "Guessed: "  # starts the comments of `init` that `align` removes
_DECIMALS = {"focal": 3, "center": 3, "skew": 6, "fov": 3}


def save_rig(out: Path, text: str) -> None:
    """Writes the rig file, provided that it can be loaded again."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(
            f"{out}: a path is not valid Unicode, which a rig file cannot hold. Rename it."
        ) from None
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)  # or no path could lead out of it
        Rig.from_table(tomllib.loads(text), out)
        write_text(out, text)


def path_from(folder: Path, path: Path) -> str:
    """Returns the relative name by which a rig file in `folder` refers to `path`."""
    # ".." leaves a linked folder by its real parent, so the folders are resolved. The file is not.
    folder, path = folder.resolve(), path.parent.resolve() / path.name
    relative = Path(os.path.relpath(path, folder)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def lens_table(lens: Lens) -> dict[str, Any]:
    """Returns the lens's table, without the digits that move no pixel."""

    def short(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [short(each, key) for each in value]
        if not isinstance(value, float):
            return value
        return round(value, _DECIMALS[key]) if key in _DECIMALS else float(f"{value:.9g}")

    return {key: short(value, key) for key, value in lens.to_table().items()}


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {toml_value(inner)}" for k, inner in value.items()) + " }"
    if isinstance(value, str):
        # tomlkit writes this one character in a way that only a later TOML allows.
        parts = (tomlkit.string(part).as_string()[1:-1] for part in value.split("\x1b"))
        return '"' + "\\u001b".join(parts) + '"'
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return str(tomlkit.item(value).as_string())


def comment(text: str) -> str:
    return "# " + "".join(each if each.isprintable() else "?" for each in text)
