"""Decides whether folders side by side are cameras, or shots or shoots of the same cameras."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from rigpipe.calibration.init.layout import may_name_a_camera, names_a_camera, side_of
from rigpipe.calibration.init.notes import Notes, listed
from rigpipe.calibration.init.raw_sequence import CARD_FOLDER, RawSequence, joined
from rigpipe.raw.formats.decode import raw_time

Folders: TypeAlias = Mapping[Path, Sequence[RawSequence]]

_SHOT = re.compile(
    r"(?i)(19|20)[0-9]{2}[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3][0-9]([-_ T]?([0-9]{2}[-_.:]?){2,3})?"
    r"|(?<![a-z])(shot|shoot|take|scene|day|pano(rama)?|pic|capture|frame|session)[-_ ]?[0-9]+"
)
_SAME_MOMENT_NS = 2 * 10**9


def sequences_across(folders: Folders, notes: Notes) -> list[RawSequence]:
    """Returns a sequence for each sensor, given the sequences in each of the folders."""
    folders = _with_cards_joined(folders)
    if len(folders) == 1:
        ((folder, inside),) = folders.items()
        # More shots will get folders of their own.
        more = _SHOT.search(folder.name) and len(inside) > 1
        return [joined([each], each.label, [folder]) if more else each for each in inside]
    dated = _are_shots(folders)
    folders = _with_numbered_cameras(folders)
    by_key = _by_camera(folders)
    if by_key and _are_cameras(folders, by_key):
        if any(names_a_camera(key) for key in by_key):
            return [
                replace(each, label=f"{folder.name}-{each.label}")
                for folder, inside in folders.items()
                for each in inside
            ]
        notes.guesses.append(
            f"{listed(folders)} are cameras, and what is in each is shoots of that camera. If not, "
            "give each camera a folder of its own, and name those."
        )
        return [joined(inside, folder.name) for folder, inside in folders.items()]
    if not by_key and dated and all(len(inside) == 1 for inside in folders.values()):
        by_key = {"": [only for (only,) in folders.values()]}
    if not by_key:
        return [each for inside in folders.values() for each in inside]
    used = {id(each) for alike in by_key.values() for each in alike}
    shots = [folder for folder, inside in folders.items() if id(inside[0]) in used]
    for folder in sorted(folders.keys() - shots):
        notes.leave_out(folder, "its raws are not named as in the other folders")
    notes.guesses.append(shoots_guess(shots))
    parent = shots[0].parent.name
    return [
        joined(alike, alike[0].label if key else parent, shots) for key, alike in by_key.items()
    ]


def shoots_guess(folders: Iterable[Path]) -> str:
    return (
        f"the folders {listed(folders)} look like shots or shoots of the same cameras. If each has "
        "cameras of its own, name the folders cam1, cam2 and so on."
    )


def _with_cards_joined(folders: Folders) -> Folders:
    """Joins a card's folders, such as 100GOPRO and 101GOPRO, under the first one's name."""
    cards: dict[object, list[Path]] = defaultdict(list)
    for folder, inside in folders.items():
        card = CARD_FOLDER.fullmatch(folder.name) if len(inside) == 1 else None
        cards[(folder.parent, card[1].upper()) if card else folder].append(folder)
    result = {}
    for key, alike in cards.items():
        parts = [each for folder in alike for each in folders[folder]]
        names = [file.name for each in parts for file in each.files]
        # Off the card, folders whose files have the same names are from several cameras.
        one_camera = alike[0].parent.name.upper() == "DCIM" or len(set(names)) == len(names)
        if isinstance(key, tuple) and one_camera:
            result[alike[0]] = [joined(parts, parts[0].label, alike)]
        else:
            result |= {folder: list(folders[folder]) for folder in alike}
    return result


def _are_shots(folders: Folders) -> bool:
    """Tells whether the folders are named by dates, or as shot1 and shot2."""
    marks = [_SHOT.search(folder.name) for folder in folders]
    distinct = len({mark[0] for mark in marks if mark}) == len(marks)
    return distinct and not any(names_a_camera(folder.name) for folder in folders)


def _with_numbered_cameras(folders: Folders) -> Folders:
    """Splits shots' folders that each hold the same few numbers, as 1.dng to 6.dng."""
    counted = all(re.fullmatch("0[0-9]{2,}", folder.name) for folder in folders)
    if not (counted or _are_shots(folders)) or any(len(each) > 1 for each in folders.values()):
        return folders
    files = {folder: only.files for folder, (only,) in folders.items()}
    stems = {tuple(file.stem for file in own) for own in files.values()}
    if len(stems) > 1 or not all(re.fullmatch(r"\D*\d\d?\D*", stem) for stem in stems.pop()):
        return folders
    return {f: [RawSequence(p.stem, [p], [p], p.stem) for p in own] for f, own in files.items()}


def _by_camera(folders: Folders) -> dict[str, list[RawSequence]]:
    """Groups the sequences by name, if most folders hold the same several. Else returns none."""
    keyed = [_keyed(inside) for inside in folders.values()]
    counts = Counter(key for own in keyed for key in own)
    usual = max(keyed, key=lambda own: (len(own) > 1) * sum(counts[key] for key in own))
    alike = [own for own in keyed if 2 * len(own.keys() & usual) > len(own)]
    if len(usual) < 2 or len(alike) < 2 or 2 * len(alike) <= len(keyed):
        return {}
    keys = dict.fromkeys(key for own in (usual, *alike) for key in own)
    return {key: [own[key] for own in alike if key in own] for key in keys}


def _keyed(inside: Sequence[RawSequence]) -> dict[str, RawSequence]:
    labels = [each.label if len(inside) > 1 else each.prefix for each in inside]
    for keys in (list(map(side_of, labels)), [label.casefold() for label in labels]):
        if all(keys) and len(set(keys)) == len(keys):
            return dict(zip(keys, inside, strict=True))
    return {str(each.files[0]): each for each in inside}


def _are_cameras(folders: Folders, by_key: Mapping[str, Sequence[RawSequence]]) -> bool:
    """Tells front/beach and back/beach from beach/front and beach/back, by names or else times."""
    outer = [folder.name for folder in folders]
    for is_camera in (names_a_camera, may_name_a_camera):
        if all(map(is_camera, outer)) or all(map(is_camera, by_key)):
            return all(map(is_camera, outer))
    across, within = next(iter(by_key.values())), max(folders.values(), key=len)
    return _start_together(across) and not _start_together(within)


def _start_together(sequences: Sequence[RawSequence]) -> bool:
    times = [time for each in sequences[:8] if (time := raw_time(each.files[0])) is not None]
    return len(times) > 1 and max(times) - min(times) <= _SAME_MOMENT_NS
