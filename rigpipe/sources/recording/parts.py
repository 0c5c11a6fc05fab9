"""Numbers the files of a restarted recording: `front.mcap`, `front.part2.mcap`, ..."""

import os
import re
from pathlib import Path

from rigpipe.sources.listing import names_in


def parts_of(path: Path) -> list[Path]:
    """Returns `path` and its later parts, in order."""
    return [path, *(_part(path, number) for number in _later_numbers(path))]


def create_next_part(path: Path) -> tuple[Path, int]:
    """Creates the first file that comes after all that are there. Gives it and its descriptor."""
    path.parent.mkdir(parents=True, exist_ok=True)
    number = max(_later_numbers(path), default=0) + 1
    while True:
        part = _part(path, number)
        try:
            return part, os.open(part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            number += 1


def _part(path: Path, number: int) -> Path:
    return path if number == 1 else path.with_name(f"{path.stem}.part{number}{path.suffix}")


def _later_numbers(path: Path) -> list[int]:
    pattern = re.compile(rf"{re.escape(path.stem)}\.part([1-9][0-9]*){re.escape(path.suffix)}")
    found = (pattern.fullmatch(name) for name in names_in(path.parent))
    return sorted(int(match[1]) for match in found if match and match[1] != "1")
