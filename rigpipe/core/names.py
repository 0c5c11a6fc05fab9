"""Checks the names and paths in settings files. Names of cameras and views become file names."""

import os
import re
import unicodedata
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from rigpipe.core.errors import InputError

PANORAMA = "panorama"  # the name that it goes by among the views
# Between double quotes, TOML has taken the \f of "shots\front" for a form feed, and so on.
_SEPARATORS = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})


def check_name(name: str) -> str:
    """Returns `name`, or raises ValueError if a file or a Hugin project could not hold it."""
    if not name or len(name.encode(errors="replace")) > 120:
        raise ValueError("a name takes 1 to 120 bytes")
    if name != name.strip() or name.startswith("."):
        raise ValueError("a name cannot begin with a dot, or begin or end with a space")
    if set(name) & set('/\\"') or not name.isprintable():
        raise ValueError('a name cannot hold /, \\, " or an invisible character. Choose another')
    return name


Name = Annotated[str, AfterValidator(check_name)]


def folded(name: str) -> str:
    """Folds case and accents' encoding, so that names which macOS takes for one compare equal."""
    return unicodedata.normalize("NFC", name).casefold()


def locate(name: str, folder: Path) -> Path:
    """Returns the path that a settings file in `folder` means by `name`.

    A backslash parts folders, as on Windows, unless a file or folder has it in its name.
    """
    if "\0" in name:
        raise InputError(f"{name!r} cannot be a path. Remove its NUL character.")
    if odd := list(re.finditer(r"[\\\b\f\n\r\t][^/]*", name)):
        literal = folder / os.path.expanduser(name[: odd[-1].end()])
        if not os.path.lexists(literal):
            name = name.translate(_SEPARATORS)
    return folder / os.path.expanduser(name)
