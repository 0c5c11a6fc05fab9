"""Splits the raws of one folder by sensor, from their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from rigpipe.calibration.init.copies import without_copy_mark
from rigpipe.calibration.init.layout import CAMERA_WORD, names_a_camera
from rigpipe.calibration.init.raw_sequence import RawSequence, joined, source_in_folder

_BEFORE_CAMERA_NUMBER = re.compile(f"(?i){CAMERA_WORD}$")


def split_by_name(folder: Path, files: Sequence[Path], whole: bool) -> list[RawSequence]:
    """Splits files whose names differ in more than the frame's number.

    `whole` says that they are all of the folder's raws, and that the user named the folder.
    """
    sequences = [
        RawSequence(prefix, own, source_in_folder(pattern, own), prefix)
        for pattern, own in _by_pattern(files).items()
        for prefix in [re.sub(r"[-_ .]*\*[-_ .*]*", "_", pattern).strip("_")]
    ]
    # One camera names its files in several ways: GOPR0001 and G0010002, or IMG_ and _MG_.
    one_camera = names_a_camera(folder.name) and not any(names_a_camera(s.label) for s in sequences)
    if len(sequences) > 1 and one_camera:
        sequences = [joined(sequences, folder.name)]
    if len(sequences) > 1:
        return sequences
    (only,) = sequences
    return [RawSequence(folder.name, only.files, [folder] if whole else only.source, only.prefix)]


def _by_pattern(files: Sequence[Path]) -> dict[str, list[Path]]:
    """Groups files by their stem, with * for each number that counts frames."""
    stems = {file: without_copy_mark(file.stem) for file in files}
    if 2 * sum(stem != file.stem for file, stem in stems.items()) >= len(files):
        stems = {file: file.stem for file in files}
    by_words: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for file in files:
        by_words[tuple(re.split("[0-9]+", stems[file].casefold()))].append(file)
    by_pattern: dict[str, list[Path]] = defaultdict(list)
    for alike in by_words.values():
        words = re.split("[0-9]+", stems[alike[0]])
        numbers = [re.findall("[0-9]+", stems[file]) for file in alike]
        kept = _camera_numbers(words, numbers)
        for file, own in zip(alike, numbers, strict=True):
            runs = [run if place in kept else "*" for place, run in enumerate(own)]
            pattern = "".join(word + run for word, run in zip(words, [*runs, ""], strict=True))
            by_pattern[pattern].append(file)
    return by_pattern


def _camera_numbers(words: Sequence[str], numbers: Sequence[Sequence[str]]) -> set[int]:
    """Returns the positions of those numbers in a name that count cameras, and not frames."""
    places = range(len(words) - 1)
    short = [place for place in places if all(len(own[place]) <= 2 for own in numbers)]
    if named := {place for place in short if _BEFORE_CAMERA_NUMBER.search(words[place])}:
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
