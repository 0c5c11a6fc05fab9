"""Names the files in an output folder."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.core.names import PANORAMA as PANORAMA
from rigpipe.core.names import folded
from rigpipe.sync.sets import Label

STITCHED = "stitched"
PROJECT = "stitch.pto"
DESCRIPTION = "views.json"
VIDEO_INDEX = "video.csv"
VIDEO_PARTS = ".video"
REPLACED = "replaced"  # for pictures that had to make room, and could not be made again
MANIFEST = "manifest.jsonl"
RUN_SETTINGS = "run.json"
# No view may take these names.
RESERVED = PANORAMA, STITCHED, PROJECT, DESCRIPTION, VIDEO_INDEX, MANIFEST, RUN_SETTINGS
MAX_NAME_BYTES = 240  # file systems take 255, and suffixes are added


def stem(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:06d}"


def is_number(text: str) -> bool:
    """Whether it could be the `stem` of a set's number."""
    return bool(re.fullmatch("[0-9]{6,9}", text))


def still(name: str, label: Label, suffix: str) -> str:
    return f"{name}/{stem(label)}.{suffix}"


def video(name: str, suffix: str) -> str:
    return f"{name}.{suffix}"


def mask(name: str) -> str:
    return f"{name}.mask.png"


def frames_on_disk(folder: Path, name: str, suffix: str, shots: Mapping[int, str]) -> set[int]:
    """Returns the numbers of the sets of which view `name` has a still.

    `shots` has the sets' names, if the stills are named after their shots.
    """
    if not (folder / name).is_dir():
        return set()
    if shots:
        return {n for n, shot in shots.items() if (folder / still(name, shot, suffix)).exists()}
    return {int(path.stem) for path in (folder / name).glob(f"*.{suffix}") if is_number(path.stem)}


def check_names(names: Sequence[str], suffixes: Sequence[str]) -> None:
    """Refuses views whose files would take the place of others, here or on macOS or Windows."""
    taken = {*RESERVED, *(mask(name) for name in names)}
    taken |= {video(name, suffix) for name in (*names, PANORAMA) for suffix in suffixes}
    taken = {folded(name) for name in taken}
    for name in names:
        if len(name.encode()) > MAX_NAME_BYTES:
            raise InputError(f'view "{name}": the name is too long for a file. Shorten it.')
        if folded(name) in taken:
            raise InputError(
                f'view "{name}": another file in the output folder has that name, or differs '
                "from it only in case. Rename the view."
            )
        taken.add(folded(name))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failed write, as on a full disk, into an InputError that says what to do."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}. Make room or repair the "
            "folder, then run the same command again to go on."
        ) from error
