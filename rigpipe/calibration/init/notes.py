"""Collects what `init` has to tell the user about the raws as a whole."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

_MAX_LISTED, _MAX_LEFT_OUT = 3, 12


@dataclass
class Notes:
    guesses: list[str] = field(default_factory=list)  # each says how to change it
    left_out: list[str] = field(default_factory=list)

    def leave_out(self, path: Path, why: str) -> None:
        self.left_out.append(f"Left out {path.parent.name}/{path.name}: {why}.")

    def report_left_out(self) -> list[str]:
        more = len(self.left_out) - _MAX_LEFT_OUT
        return self.left_out[:_MAX_LEFT_OUT] + [f"Left out {more} more."] * (more > 0)


def listed(paths: Iterable[Path]) -> str:
    """Names the first few files or folders."""
    names = [path.name for path in paths]
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
