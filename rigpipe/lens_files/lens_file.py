"""Reads and writes rigpipe's own lens file: a lens table and the format's version."""

import re
from collections.abc import Iterable
from pathlib import Path

from rigpipe.core.atomic import write_file
from rigpipe.core.errors import InputError
from rigpipe.core.settings import check_version, read_toml
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile

FORMAT = 1
_MAX_CHARACTERS = 65_536


def matches(file: CalibrationFile) -> bool:
    return bool(re.search(r"""(?mi)^[ \t]*["']?(format|model|focal)["']?[ \t]*=""", file.text))


def read_file(file: CalibrationFile) -> list[CalibratedCamera]:
    return read(file.text, file.path)


def read(text: str, path: Path) -> list[CalibratedCamera]:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path}: it is far too long to be a lens file. Check the path.")
    table = read_toml(path)
    if "camera" in table:
        raise InputError(f"{path}: this is a rig file, not a lens file. Check the path.")
    version = table.pop("format", FORMAT)
    version = FORMAT if version == str(FORMAT) else version
    if type(version) is not int:
        raise InputError(f"{path}: format should be a whole number. Write format = {FORMAT}.")
    check_version(version, FORMAT, str(path))
    return [CalibratedCamera("cam0", lens_from_table(table, str(path)))]


def write_lens(path: Path | str, lens: Lens, comments: Iterable[str] = ()) -> None:
    import tomlkit

    lines = [line for comment in comments for line in comment.splitlines()]
    header = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in lines)
    write_file(Path(path), header + tomlkit.dumps({"format": FORMAT, **lens.to_table()}))
