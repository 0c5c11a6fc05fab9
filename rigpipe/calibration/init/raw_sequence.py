"""Holds one sensor's raws, and finds the shortest `source` that names them and later ones."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.sources import listing

# A card's folders, as 100GOPRO. The camera starts the next when one is full.
CARD_FOLDER = re.compile(r"[1-9][0-9]{2}([A-Za-z_][0-9A-Za-z_]{4})")


@dataclass(frozen=True)
class RawSequence:
    label: str  # what tells it from the others
    files: Sequence[Path]
    source: Sequence[Path]  # the shortest way to name them: a folder, globs, or each
    prefix: str = ""  # what its files' names have besides the frame's number


def raws_at(path: Path, mosaics: bool = False) -> list[Path]:
    """Lists the raws, or else the mosaics in image files, that a source of this path would read."""
    in_folder = listing.is_mosaic_name if mosaics else listing.is_raw_name
    try:
        files = listing.find_files(path, in_folder, listing.may_be_frame_or_mosaic, "raw files")
    except InputError:
        return []
    return listing.of_best_kind(files, mosaics)


def source_in_folder(pattern: str, files: Sequence[Path]) -> Sequence[Path]:
    """Names one folder's files by a glob. `pattern` is their stem, with * for frame numbers."""
    first = files[0]
    runs = re.fullmatch("([0-9]+)".join(map(re.escape, pattern.split("*"))), first.stem, re.I)
    stems = [pattern, pattern.replace("*", "[0-9]*")]
    for digit in ("?", "[0-9]") if runs else ():
        assert runs is not None
        widths = [digit * len(run) for run in runs.groups()]
        stems.append("".join(map("".join, zip(pattern.split("*"), [*widths, ""], strict=True))))
    stems += [re.sub("[A-Za-z]", lambda c: f"[{c[0].upper()}{c[0].lower()}]", s) for s in stems]
    return _exact((first.parent / (stem + first.suffix) for stem in stems), files) or files


def joined(sequences: Sequence[RawSequence], label: str, shots: Sequence[Path] = ()) -> RawSequence:
    """Joins sequences of one sensor. Its glob also takes in later folders beside the `shots`."""
    files = listing.in_order(file for sequence in sequences for file in sequence.files)
    places = {file: place for place, file in enumerate(files)}
    ordered = sorted(sequences, key=lambda sequence: places[sequence.files[0]])
    paths = [path for sequence in ordered for path in sequence.source]
    globs = [path / f"*{files[0].suffix}" if path.is_dir() else path for path in paths]
    tries = [] if shots else [files[0].parent]
    if len({len(glob.parts) for glob in globs}) == 1:
        levels = list(zip(*(glob.parts for glob in globs), strict=True))
        wild = {len(shot.parts) - 1 for shot in shots}
        folder = Path(*(_wildcard(names, n in wild) for n, names in enumerate(levels[:-1])))
        narrowest_first = sorted(set(levels[-1]), key=lambda name: (-len(name), name))[:4]
        tries += [folder / name for name in (*narrowest_first, f"*{files[0].suffix}")]
    return RawSequence(label, files, _exact(tries, files) or paths, sequences[0].prefix)


def _wildcard(names: Sequence[str], always: bool) -> str:
    if len(set(names)) == 1 and not always:
        return names[0]
    card = CARD_FOLDER.fullmatch(names[0])
    return f"*{card[1]}" if card and all(name.endswith(card[1]) for name in names) else "*"


def _exact(paths: Iterable[Path], files: Sequence[Path]) -> list[Path]:
    """Returns, in a list, the first of the paths that stands for just these files."""
    wanted, mosaics = set(files), listing.is_mosaic_name(files[0].name)
    return next(([path] for path in paths if set(raws_at(path, mosaics)) == wanted), [])
