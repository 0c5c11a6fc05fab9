"""Checks and writes the file that `--out` names, and formats the parts of a rig file."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens
from rigpipe.rig.model import Rig

GUESS_MARK = "Guessed: "  # starts the comments of `init` that `align` removes
_DECIMALS = {"focal": 3, "center": 3, "skew": 6, "fov": 3}


def check_out(out: Path, overwrite: bool, example: str = "rig.toml") -> None:
    """Refuses a folder, and an existing file unless `overwrite` is set."""
    if os.path.isdir(out):
        raise InputError(f"{out}: this is a folder. Give --out a file name, such as {example}.")
    if os.path.lexists(out) and not overwrite:
        raise InputError(f"{out}: it exists. Give --out another name, or pass --overwrite.")


@contextmanager
def writing(out: Path) -> Iterator[None]:
    """Turns an OSError in the block into an InputError about `--out`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Change --out.") from None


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
        write_file(out, text)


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
