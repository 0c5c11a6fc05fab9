"""Opens a calibration file for the readers: as text, or as a tree of keys."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.core.text import read_text
from rigpipe.lens_files.tree import TreeNode

_MAX_CHARACTERS = 4 * 2**20
_HEAD_BYTES = 65_536
# What word processors and web pages put in place of a minus sign or a space.
_TYPESET = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
# mrcal keeps all its observations in the file, as megabytes of one Python bytes literal.
_BYTES_LITERAL = re.compile(r"(optimization_inputs'\s*:\s*)b'[^'\n]*'")


@dataclass(frozen=True)
class CalibrationFile:
    """Holds a file's path and the user's `model`. Reads and parses it when first asked."""

    path: Path
    model: str | None = None  # settles terms whose model the file leaves open or misnames

    @property
    def where(self) -> str:
        return str(self.path)

    @cached_property
    def head(self) -> bytes:
        """The first bytes. There are none if the file cannot be read, and `text` says why."""
        try:
            if self.path.is_file():
                with self.path.open("rb") as stream:
                    return stream.read(_HEAD_BYTES)
        except OSError:
            pass
        return b""

    @cached_property
    def text(self) -> str:
        text = _BYTES_LITERAL.sub(r"\1''", read_text(self.path))
        if len(text) > _MAX_CHARACTERS:
            raise InputError(
                f"{self.path}: larger than {_MAX_CHARACTERS >> 20} MB, the limit for a "
                "calibration. Remove its image points or control points."
            )
        if not (text := text.translate(_TYPESET)).strip():
            raise InputError(f"{self.path}: the file is empty. Check the path.")
        return text

    def data_lines(self) -> list[str]:
        """Returns the lines that hold more than a # comment, without it."""
        lines = (line.partition("#")[0].strip() for line in self.text.split("\n"))
        return [line for line in lines if line]

    @cached_property
    def root(self) -> TreeNode:
        """The text, parsed as JSON, YAML or XML."""
        from rigpipe.lens_files.syntax import parse_tree

        return TreeNode(parse_tree(self.text, self.where), self.where)
