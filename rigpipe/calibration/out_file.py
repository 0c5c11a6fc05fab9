"""Checks the file that `--out` names, and reports a failure to write it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rigpipe.core.errors import InputError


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
