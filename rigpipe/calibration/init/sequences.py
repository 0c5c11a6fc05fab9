"""Sorts the raws that a user names into one sequence for each sensor."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rigpipe.calibration.init.copies import is_copied_folder, stray_copies
from rigpipe.calibration.init.file_names import split_by_name
from rigpipe.calibration.init.notes import Notes
from rigpipe.calibration.init.raw_sequence import RawSequence, raws_at
from rigpipe.calibration.init.shoots import Folders, sequences_across
from rigpipe.core.errors import InputError
from rigpipe.output.layout import MANIFEST
from rigpipe.sources import listing

_MAX_DEPTH = 4  # as in beach/front/DCIM/100GOPRO
_FLATS = re.compile(r"(?i)(flat|dark|bias)(s|[-_ ]?(field|frame)s?)?[-_ 0-9]*")


def find_sequences(
    paths: Sequence[Path], notes: Notes | None = None, mosaics_first: bool = False
) -> list[RawSequence]:
    """Finds the sequences in folders and among files, in the order given.

    They are all raws or all mosaics in image files, whichever of the two is found first.
    """
    notes, paths = notes or Notes(), list(dict.fromkeys(path.absolute() for path in paths))
    for mosaics in (mosaics_first, not mosaics_first):
        folders = {p: _in_folder(p, _MAX_DEPTH, mosaics, notes) for p in paths if os.path.isdir(p)}
        loose: dict[Path, list[Path]] = defaultdict(list)
        for path in paths:
            if path not in folders and listing.is_mosaic_name(path.name) == mosaics:
                loose[path.parent].append(path)
        if loose or any(folders.values()):
            break
    for path in (path for path, inside in folders.items() if not inside):
        raise InputError(
            f"{path}: no raw files there, or in the folders inside it. Name the folder that "
            "the camera's raws (.dng, .nef, …) are in."
        )
    for folder, files in loose.items():
        inside = split_by_name(folder, _without_copies(files, notes), whole=False)
        folders.setdefault(folder, []).extend(inside)
    if len(folders) > 1:
        return sequences_across(folders, notes)
    return [sequence for inside in folders.values() for sequence in inside]


def _in_folder(folder: Path, depth: int, mosaics: bool, notes: Notes) -> list[RawSequence]:
    """Leaves out raws beside several folders of raws, and a single folder beside the raws."""
    inside = _subfolders(folder, depth, mosaics, notes)
    raws = raws_at(folder, mosaics)
    frames = [file for file in raws if not _FLATS.fullmatch(file.stem)]
    if frames and len(inside) < 2:
        for other in inside:
            notes.leave_out(other, "it is a folder among raws. To use it, name it too")
        frames = _without_copies(frames, notes)
        return split_by_name(folder, frames, whole=frames == raws)
    for file in frames:
        notes.leave_out(file, "it lies beside the cameras' folders")
    found = sequences_across(inside, notes) if inside else []
    return [replace(found[0], label=folder.name)] if len(found) == 1 else found


def _subfolders(folder: Path, depth: int, mosaics: bool, notes: Notes) -> Folders:
    names = sorted(listing.names_in(folder), key=listing.natural_key) if depth else []
    found = {}
    for each in (folder / name for name in names if not _FLATS.fullmatch(name)):
        is_output = os.path.exists(each / MANIFEST)
        if (
            os.path.isdir(each)
            and not is_output
            and (inside := _in_folder(each, depth - 1, mosaics, notes))
        ):
            if is_copied_folder(each, inside[0].files):
                notes.leave_out(each, "it looks like a copy of the folder beside it")
            else:
                found[each] = inside
    return found


def _without_copies(files: Sequence[Path], notes: Notes) -> list[Path]:
    copies = stray_copies(files)
    for copy, original in copies.items():
        notes.leave_out(copy, f"it looks like a copy of {original.name}. If it is not, rename it")
    return [file for file in files if file not in copies]
