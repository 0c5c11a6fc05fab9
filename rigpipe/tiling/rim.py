"""Describes where a crop's usable samples end, at the sensor's edge or the image circle's rim."""

from typing import NamedTuple

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.methods.table import row_spans


class UsableArea(NamedTuple):
    """Holds the first and end usable sample of each row of a sensor, and of each column."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, usable: Mask) -> "UsableArea":
        """Takes a (height, width) mask. What lies between usable samples is usable too."""
        turned = np.asarray(cv2.transpose(np.ascontiguousarray(usable).view(np.uint8)))
        return cls(row_spans(usable), row_spans(turned.view(bool)))


class Rim(NamedTuple):
    """Says which of a crop's samples are to be mirrored from usable ones."""

    area: UsableArea
    wanted: Array  # (height, 2) int32: the span of each of the crop's rows that its tables may read
    depth: int  # samples further than this from the area are left

    def usable(self, left: int, top: int) -> Array:
        """Cuts the wanted spans of a crop at this corner down to the usable samples."""
        rows, spans = top + np.arange(len(self.wanted)), self.wanted
        usable = self.area.rows.take(rows, axis=0, mode="clip").astype(np.int64) - left
        first, end = np.maximum(spans[:, 0], usable[:, 0]), np.minimum(spans[:, 1], usable[:, 1])
        some = (first < end) & (rows >= 0) & (rows < len(self.area.rows))
        return np.asarray(np.column_stack([first, end]) * some[:, None], np.int32)
