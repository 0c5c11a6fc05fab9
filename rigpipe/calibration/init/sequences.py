"""Sorts the raws that a user names into one sequence for each sensor."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.sources import listing

_MAX_DEPTH = 3
_CAMERA_WORD = re.compile(r"(?i)(cam|camera|lens|sensor|origin|(?<![a-z])c)[-_ ]?$")
_FLATS = re.compile(r"(?i)(flat|dark|bias)(s|[-_ ]?(field|frame)s?)?[-_ 0-9]*")


@dataclass(frozen=True)
class RawSequence:
    label: str  # what tells it from the others
    files: Sequence[Path]
    source: Sequence[Path]  # the shortest way to name them: a folder, a glob, or each


def find_sequences(paths: Sequence[Path]) -> list[RawSequence]:
    """Finds the sequences in folders and among raw files, in the order given."""
    found: list[RawSequence] = []
    loose: dict[Path, list[Path]] = defaultdict(list)
    for path in dict.fromkeys(path.absolute() for path in paths):
        if not os.path.isdir(path):
            loose[path.parent].append(path)
        elif inside := list(_in_folder(path, _MAX_DEPTH)):
            found += inside
        else:
            raise InputError(
                f"{path}: no raw files there, or in the folders inside it. Name the folder that "
                "the camera's raws (.dng, .nef, …) are in."
            )
    for folder, files in loose.items():
        found += _split(folder, files, whole=False)
    return found


def joined(sequences: Sequence[RawSequence]) -> RawSequence:
    files = listing.in_order(file for sequence in sequences for file in sequence.files)
    folder = files[0].parent
    return RawSequence(folder.name, files, [folder] if files == _raws_in(folder) else files)


def _raws_in(folder: Path) -> list[Path]:
    try:
        return listing.find_files(folder, listing.is_raw_name, listing.may_be_frame, "raw files")
    except InputError:
        return []


def _in_folder(folder: Path, depth: int) -> Iterator[RawSequence]:
    """Ignores raws beside several cameras' folders, and a single folder beside the raws."""
    names = sorted(listing.names_in(folder), key=listing.natural_key) if depth else []
    folders = [folder / n for n in names if os.path.isdir(folder / n) and not _FLATS.fullmatch(n)]
    inside = [found for each in folders if (found := list(_in_folder(each, depth - 1)))]
    raws = _raws_in(folder)
    frames = [file for file in raws if not _FLATS.fullmatch(file.stem)]
    if frames and len(inside) < 2:
        yield from _split(folder, frames, whole=frames == raws)
    elif len(inside) == 1:
        (only,) = inside
        yield from (
            RawSequence(folder.name, s.files, s.source) if len(only) == 1 else s for s in only
        )
    else:
        yield from (sequence for found in inside for sequence in found)


def _split(folder: Path, files: Sequence[Path], whole: bool) -> list[RawSequence]:
    """Splits files by sensor: their names differ in more than the frame's number."""
    by_words: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for file in files:
        by_words[tuple(re.split("[0-9]+", file.stem))].append(file)
    by_pattern: dict[str, list[Path]] = defaultdict(list)
    for words, alike in by_words.items():
        numbers = [re.findall("[0-9]+", file.stem) for file in alike]
        kept = _camera_numbers(words, numbers)
        for file, own in zip(alike, numbers, strict=True):
            runs = [run if place in kept else "*" for place, run in enumerate(own)]
            pattern = "".join(word + run for word, run in zip(words, [*runs, ""], strict=True))
            by_pattern[pattern].append(file)
    if len(by_pattern) == 1:
        (pattern,) = by_pattern
        return [RawSequence(folder.name, files, [folder] if whole else _source(pattern, files))]
    return [
        RawSequence(
            re.sub(r"[-_ .]*\*[-_ .*]*", "_", pattern).strip("_"), own, _source(pattern, own)
        )
        for pattern, own in by_pattern.items()
    ]


def _camera_numbers(words: Sequence[str], numbers: Sequence[Sequence[str]]) -> set[int]:
    """Returns the positions of those numbers in a name that count cameras, and not frames."""
    places = range(len(words) - 1)
    short = [place for place in places if all(len(own[place]) <= 2 for own in numbers)]
    if named := {place for place in short if _CAMERA_WORD.search(words[place])}:
        return named
    for place in short if len(places) > 1 else ():
        # As in 0007_1.dng: every frame comes with each of a few numbers.
        count = len({own[place] for own in numbers})
        frames = Counter((*own[:place], *own[place + 1 :]) for own in numbers)
        full = sum(seen == count for seen in frames.values())
        low = max(int(own[place]) for own in numbers) <= count
        if 1 < count <= 16 and low and 2 * full > len(frames):
            return {place}
    return set()


def _source(pattern: str, files: Sequence[Path]) -> Sequence[Path]:
    folder = files[0].parent
    names = [name for name in listing.names_in(folder) if listing.may_be_frame(name)]
    for stem in (pattern, pattern.replace("*", "[0-9]*")) if len(files) > 1 else ():
        glob = stem + files[0].suffix
        if {name for name in names if listing.matches(name, glob)} == {file.name for file in files}:
            return [folder / glob]
    return files
