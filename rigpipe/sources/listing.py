"""Finds the files that a name, a folder or a glob stands for."""

import os
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.core.settings import suggest
from rigpipe.raw.formats.decode import RAW_SUFFIXES
from rigpipe.raw.formats.refusals import MOSAIC_SUFFIXES

# What cameras, raw converters and file managers leave beside raws.
_COMPANION = re.compile(
    r"\.(aae|arp|bak|bmp|cos|csv|db|dop|gif|hei[cf]|hif|html?|ini|jpe?g|jpe|json|log|lr[fv]|mcap"
    r"|md5?|mov|mp4|on1|pdf|png|pp3|pto|pts|py|sh|sha256|thm|toml|tsv|txt|wav|webp|xml|xmp"
    r"|ya?ml|zip)"
)
# What copying and downloading tools call a file until it is whole.
_PARTIAL = re.compile(r"\.(crdownload|download|filepart|part|partial|te?mp)")
_MOSAIC_KINDS = list(MOSAIC_SUFFIXES.values())


def natural_key(name: str) -> tuple[list[tuple[str, int]], str]:
    """Returns a key that sorts 2 before 10, and ignores case."""
    pieces = re.findall(r"([^0-9]*)([0-9]*)", name.casefold())
    return [(text, int(digits) if digits else -1) for text, digits in pieces], name


def in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: [natural_key(part) for part in path.parts])


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.endswith("~") or name in {"__MACOSX", "@eaDir"}


def may_be_frame(name: str) -> bool:
    suffix = os.path.splitext(name)[1].lower()
    return not (is_hidden(name) or _COMPANION.fullmatch(suffix) or _PARTIAL.fullmatch(suffix))


def is_raw_name(name: str) -> bool:
    return may_be_frame(name) and os.path.splitext(name)[1].lower() in RAW_SUFFIXES


def mosaic_kind(name: str) -> str | None:
    return MOSAIC_SUFFIXES.get(os.path.splitext(name)[1].lower())


def is_mosaic_name(name: str) -> bool:
    return not is_hidden(name) and mosaic_kind(name) is not None


def may_be_frame_or_mosaic(name: str) -> bool:
    return may_be_frame(name) or is_mosaic_name(name)


def kind_rank(name: str, mosaics_first: bool) -> int:
    """Ranks the kinds of file that may lie together. The lowest are frames, and others previews."""
    if (kind := mosaic_kind(name)) is None:
        return len(_MOSAIC_KINDS) if mosaics_first else -1
    return _MOSAIC_KINDS.index(kind)


def of_best_kind(files: list[Path], mosaics_first: bool) -> list[Path]:
    ranks = [kind_rank(file.name, mosaics_first) for file in files]
    best = min(ranks, default=0)
    return [file for file, rank in zip(files, ranks, strict=True) if rank == best]


def matches(name: str, pattern: str) -> bool:
    """Matches as a shell does, but a suffix may be in either case, and brackets literal."""
    stem, suffix = os.path.splitext(name)
    spellings = {name, stem + suffix.lower(), stem + suffix.upper()}
    patterns = {pattern, pattern.replace("[", "[[]")}
    return any(fnmatchcase(spelling, each) for spelling in spellings for each in patterns)


def names_in(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if not is_hidden(name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}.") from None


def is_glob(path: Path) -> bool:
    """Whether a part of `path` that does not exist as it is written holds wildcards."""
    missing = (part for part in (path, *path.parents) if not os.path.lexists(part))
    return any(_has_wildcards(part.name) for part in missing)


def find_files(
    path: Path, in_folder: Callable[[str], bool], in_glob: Callable[[str], bool], what: str
) -> list[Path]:
    """Lists a file, or the wanted files of a folder or glob, in natural order."""
    if os.path.isdir(path):
        seen = [path / name for name in names_in(path)]
        found = _without_converted([file for file in seen if in_folder(file.name)])
    elif os.path.lexists(path):
        return [path]
    elif is_glob(path):
        seen = _expand(path)
        found = [file for file in seen if in_glob(file.name)]
    else:
        raise InputError(f"{path}: no such file or folder. {_advice_for_missing(path)}")
    if files := in_order({file for file in found if not os.path.isdir(file)}):
        return files
    others = ", ".join(file.name for file in in_order(seen)[:3])
    only = f", only others such as {others}" if others else ""
    raise InputError(f"{path}: no {what} there{only}. Point the source at the camera's {what}.")


def _has_wildcards(text: str) -> bool:
    return re.search(r"[*?]|\[.+\]", text) is not None


def _expand(pattern: Path) -> list[Path]:
    """Expands a glob. A part that exists as written is literal, so "shoot [1]/*.dng" works."""
    found = [Path(pattern.anchor)]
    for part in pattern.parts[1:]:
        found = [path for parent in found for path in _children(parent, part)]
    return found


def _children(parent: Path, part: str) -> list[Path]:
    if part == "**":
        inside = [parent / name for name in names_in(parent)]
        real = (path for path in inside if os.path.isdir(path) and not path.is_symlink())
        return [parent, *(path for folder in real for path in _children(folder, part))]
    if os.path.lexists(parent / part):
        return [parent / part]
    if not _has_wildcards(part):
        return []
    return [parent / name for name in names_in(parent) if matches(name, part)]


def _without_converted(files: list[Path]) -> list[Path]:
    """Leaves out each raw that lies beside its own conversion to DNG."""
    converted = {file.stem for file in files if file.suffix.lower() == ".dng"}
    return [file for file in files if file.suffix.lower() == ".dng" or file.stem not in converted]


def _advice_for_missing(path: Path) -> str:
    drives = [index for index, part in enumerate(path.parts) if re.fullmatch("[A-Za-z]:", part)]
    if drives and os.name != "nt":
        folder, rest = Path(*path.parts[: drives[0]]), path.parts[drives[0] + 1 :]
        tails = ("/".join(rest[start:]) for start in range(len(rest)))
        near = next((tail for tail in tails if os.path.exists(folder / tail)), None)
        mend = f'Did you mean "{near}"?' if near else "Give the path from the rig file's folder."
        return f"{path.parts[drives[0]]} is a Windows drive, which this machine lacks. {mend}"
    first_missing = next(part for part in (path, *path.parents) if os.path.exists(part.parent))
    hint = suggest(first_missing.name, names_in(first_missing.parent)[:5000])
    return hint if hint.startswith("Did you mean") else "Paths are relative to the rig file."
