"""Reads typed values from a parsed calibration file, with errors that say where."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_CAMERAS, MAX_SIDE
from rigpipe.core.numbers import parse_number, refuse_split_numbers
from rigpipe.geometry.lenses.names import model_named, normalize_key

_MAX_NUMBERS = 128


def check_camera_count(count: int, where: str) -> None:
    if count > MAX_CAMERAS:
        raise InputError(
            f"{where}: it has {count} cameras, and the limit is {MAX_CAMERAS}. "
            "Keep those of one rig."
        )


@dataclass(frozen=True, eq=False, repr=False)
class TreeNode:
    """Holds one value of a parsed file, and its path for messages."""

    value: object
    where: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    @cached_property
    def keys(self) -> dict[str, str]:
        """The keys as written, by their normalized spelling."""
        return (
            {normalize_key(key): key for key in self.value} if isinstance(self.value, dict) else {}
        )

    def get(self, *names: str) -> "TreeNode | None":
        """Returns the value under the first of these keys that is there."""
        for name in names:
            if (
                isinstance(self.value, dict)
                and (key := self.keys.get(normalize_key(name))) is not None
            ):
                return TreeNode(self.value[key], f"{self.where}: {key:.60}")
        return None

    def __getitem__(self, name: str) -> "TreeNode":
        if (found := self.get(name)) is None:
            raise self.error(f'the key "{name}" is missing. The file may have been cut short.')
        return found

    def members(self) -> dict[str, "TreeNode"]:
        """Returns a table's values, by their keys as written. Anything else has none."""
        table = self.value if isinstance(self.value, dict) else {}
        return {key: TreeNode(value, f"{self.where}: {key:.60}") for key, value in table.items()}

    def entries(self, *names: str, limit: int = MAX_CAMERAS) -> list["TreeNode"]:
        """Returns the first entries of the list under one of these keys, if there is a list."""
        if not (found := self.get(*names)) or not isinstance(found.value, list):
            return []
        items = enumerate(found.value[:limit])
        return [TreeNode(item, f"{found.where}[{index}]") for index, item in items]

    def per_camera(self) -> list["TreeNode"]:
        if not isinstance(self.value, list):
            raise self.error("should be a list, with an entry for each camera.")
        check_camera_count(len(self.value), self.where)
        return [TreeNode(item, f"{self.where}[{index}]") for index, item in enumerate(self.value)]

    def text(self) -> str:
        if isinstance(self.value, list | dict):
            raise self.error("should be one value, not a list or table.")
        return str(self.value).strip()[:200]

    def word(self, *names: str) -> str | None:
        """Returns the text under the first of these keys, or None where it is absent or empty."""
        found = self.get(*names)
        return found.text() if found and found.value else None

    def flag(self, *names: str) -> bool:
        return (self.word(*names) or "0").lower() not in ("0", "false", "no")

    def camera_name(self, default: str = "cam0") -> str:
        return self.word("camera_name") or default

    def model(self, *known: str) -> str:
        """Returns the one of the `known` models that this value spells, or is another name for.

        They are rigpipe's models, or words that only the file's own format has.
        """
        spelled = (name for name in known if normalize_key(name) == normalize_key(self.text()))
        if (name := next(spelled, None) or model_named(self.text())) not in known:
            raise self.error(
                f'"{self.text()}" is not a model that rigpipe reads in this format. Calibrate '
                f"with one that it does: {', '.join(known)}."
            )
        return str(name)

    def count(self) -> int:
        return len(self.words())

    def number(self) -> float:
        return self.numbers(1)[0]

    def number_or(self, name: str, default: float) -> float:
        """Returns the number under a key, or `default` where that is absent or JSON's null."""
        found = self.get(name)
        return default if found is None or found.value is None else found.number()

    def label_numbers(self, names: Sequence[str]) -> dict[str, float]:
        """Returns this list's numbers under these names, one for each."""
        return dict(zip(names, self.numbers(len(names)), strict=True))

    def named_numbers(self, names: str) -> list[float]:
        """Returns the numbers under these keys, which are separated by spaces."""
        return [self[name].number() for name in names.split()]

    def numbers(self, *counts: int) -> list[float]:
        """Flattens nested lists or an OpenCV matrix. `counts` are the lengths allowed, if any."""
        words = self.words()
        if len(counts) != 1:
            refuse_split_numbers(words, self.where)
        if counts and len(words) not in counts:
            advice = "Add what is missing."
            if len(words) > min(counts):
                advice = "A decimal comma splits a number in two: write a point."
            wanted = " or ".join(map(str, counts))
            raise self.error(f"has {len(words)} numbers, not {wanted}. {advice}")
        return [parse_number(word, self.where) for word in words]

    def rotation(self, side: int = 3, rows: int | None = None) -> Float64:
        """Returns the rotation in a 3 x 3 matrix, or in the `rows` of a 4 x 4 transform."""
        matrix = np.reshape(self.numbers(side * (rows or side)), (-1, side))[:3, :3]
        left, stretch, right = np.linalg.svd(np.clip(matrix, -2, 2))
        nearest: Float64 = left @ right
        if np.abs(stretch - 1).max() > 0.02 or np.linalg.det(nearest) < 0:
            raise self.error("this is not a rotation. Check it for a mistyped number.")
        return nearest

    def size(self) -> list[int] | None:
        """Returns [width, height] from a pair or from keys, or None where both are 0."""
        width, height = (self.get(f"image_{side}", side) for side in ("width", "height"))
        sides = [width.number(), height.number()] if width and height else self.numbers(2)
        if not any(sides):
            return None
        if not all(side.is_integer() and 0 < side <= MAX_SIDE for side in sides):
            raise self.error(
                f"the image size {sides[0]:g} x {sides[1]:g} should be whole numbers from 1 to "
                f"{MAX_SIDE}."
            )
        return [int(side) for side in sides]

    def size_under(self, width: str, height: str) -> list[int] | None:
        """Returns the size that this table states under these two keys."""
        return TreeNode([str(self[key].number()) for key in (width, height)], self.where).size()

    def image_size(self) -> list[int] | None:
        """Returns the size that this table states under any of the usual keys."""
        if self.get("image_width", "width") and self.get("image_height", "height"):
            return self.size()
        pair = self.get("image_size", "resolution", "img_size", "frame_size", "DIM")
        return pair.size() if pair else None

    def words(self) -> list[str]:
        """Flattens nested lists or an OpenCV matrix into the numbers' texts."""
        # A stack with a budget, because YAML aliases can make a small file a vast tree.
        words: list[str] = []
        pending = [(self.get("data") or self).value]
        for _ in range(4 * _MAX_NUMBERS):
            if not pending:
                return words
            item = pending.pop()
            if isinstance(item, list):
                pending += reversed(item[: _MAX_NUMBERS + 1])
            elif isinstance(item, str):
                words += item.split(maxsplit=_MAX_NUMBERS)
            else:
                raise self.error("should hold numbers only.")
            if max(len(words), len(pending)) > _MAX_NUMBERS:
                break
        raise self.error(f"has more than {_MAX_NUMBERS} numbers, too many for what it is.")
