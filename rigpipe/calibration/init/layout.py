"""Names the cameras, and guesses which way each looks."""

import re
import unicodedata
from collections.abc import Sequence

from rigpipe.core.names import check_name, folded
from rigpipe.geometry.pose import Pose
from rigpipe.geometry.views import CUBE_FACES
from rigpipe.output.layout import RESERVED

_WORDS = {
    **{face: face for face in CUBE_FACES},
    **dict.fromkeys(("forward", "frnt"), "front"),
    **dict.fromkeys(("rear", "backward"), "back"),
    **dict.fromkeys(("top", "zenith"), "up"),
    **dict.fromkeys(("bottom", "nadir"), "down"),
}
# What the GoPro Fusion calls its files and folders.
_FUSION = {"front": r"GPFR|GF|\d{3}GFRNT", "back": r"GPBK|GB|\d{3}GBACK"}
CAMERA_WORD = r"(cam|camera|lens|sensor|origin|(?<![a-z])c(?![a-z]))[-_ ]?"
_ORDER = ("front", "right", "back", "left", "up", "down")


def camera_names(labels: Sequence[str]) -> list[str]:
    """Returns legal and distinct names, as near to the labels as can be."""
    names: list[str] = []
    for index, label in enumerate(labels):
        name = _legal_name(_fusion_side(label) or label) or f"cam{index}"
        names.append(_distinct(name, names))
    return names


def names_a_camera(label: str) -> bool:
    """Tells whether a file's or folder's name plainly stands for a camera, as rear and cam2 do."""
    return bool(_sides(label) or re.search(rf"(?i){CAMERA_WORD}([0-9]+|[a-z])(?![a-z])", label))


def may_name_a_camera(label: str) -> bool:
    """Also takes a letter or a small number, which could as well count shots."""
    return names_a_camera(label) or bool(re.fullmatch("(?i)[a-z]|[a-z]?[0-9]{1,2}", label))


def side_of(label: str) -> str:
    """Returns the one face of the cube that the label names, or ""."""
    sides = _sides(label)
    return sides.pop() if len(sides) == 1 else ""


def _sides(label: str) -> set[str]:
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", _fusion_side(label) or label)
    return {_WORDS[word.lower()] for word in words if word.lower() in _WORDS}


def _fusion_side(label: str) -> str:
    return next((side for side, own in _FUSION.items() if re.fullmatch(own, label.upper())), "")


def _legal_name(label: str) -> str:
    """Returns a name short enough to take a prefix, or "" if nothing of the label can stay."""
    kept = (
        c if c.isprintable() and c not in '/\\"' else "_"
        for c in unicodedata.normalize("NFC", label)
    )
    name = "".join(kept).encode()[:100].decode(errors="ignore").lstrip(". ").strip()
    try:
        return check_name(name) if folded(name) not in RESERVED else ""
    except ValueError:
        return ""


def _distinct(name: str, taken: Sequence[str]) -> str:
    keys = {folded(each) for each in taken}
    tries = (name, *(f"{name}-{number}" for number in range(2, len(keys) + 3)))
    return next(each for each in tries if folded(each) not in keys)


def guess_layout(names: Sequence[str]) -> tuple[dict[int, Pose], str]:
    """Returns each camera's pose by its index, in the file's order, and the guess in words."""
    sides = [side_of(name) for name in names]
    if len(names) == 1:
        return {0: (0.0, 0.0, 0.0)}, "the camera looks straight ahead."
    if all(sides) and len(set(sides)) == len(sides):
        order = sorted(range(len(names)), key=lambda index: _ORDER.index(sides[index]))
        poses = {index: CUBE_FACES[sides[index]] for index in order}
        return poses, "the cameras look the way that they are named."
    upright = {
        i: CUBE_FACES[s] for i, s in enumerate(sides) if s in ("up", "down") and sides.count(s) == 1
    }
    ring = sorted(set(range(len(names))) - set(upright), key=lambda i: (sides[i] != "front", i))
    poses = {index: (360 * place / len(ring), 0.0, 0.0) for place, index in enumerate(ring)}
    if len(names) == len(ring) == 2:
        return poses, "the two cameras stand back to back."
    poses |= upright
    return poses, "the cameras stand in a level ring, each to the right of the one before."
