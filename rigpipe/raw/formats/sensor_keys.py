"""Defines the keys of a source that give its sensor's pattern, levels and colour."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rigpipe.core.settings import Number, Positive, Settings
from rigpipe.raw.frame import Cfa, FrameInfo
from rigpipe.raw.metadata.color import as_matrix, balance_of, matrix_for

Level = Annotated[Number, Field(ge=0, le=65535)]
_Row = tuple[Number, Number, Number]


class SensorKeys(Settings):
    """Is the base of `Layout`, for headerless frames, and of `FileFormat`, for all others."""

    cfa: Cfa | None = None
    black: tuple[Level, Level, Level, Level] | None = None  # one stands for four
    white: Annotated[Level, Field(gt=0)] | None = None
    white_balance: tuple[Positive, Positive, Positive] | None = None
    matrix: tuple[_Row, _Row, _Row] | None = None

    @field_validator("black", mode="before")
    @classmethod
    def _one_or_four(cls, black: object) -> object:
        levels = list(black) if isinstance(black, list | tuple) else [black]
        if len(levels) not in (1, 4):
            raise ValueError("should be one level, or four in the order R, G, G, B")
        return None if black is None else levels * (4 // len(levels))

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.black and self.white and max(self.black) >= self.white:
            raise ValueError(f"black = {max(self.black):g} should be below white = {self.white:g}")
        if self.white_balance and not balance_of(self.white_balance):
            raise ValueError("white_balance should keep red and blue within 100 times of green")
        if self.matrix and any(
            abs(sum(row) - 1) > 0.05 or max(map(abs, row)) >= 100 for row in self.matrix
        ):
            raise ValueError(
                "each row of matrix should sum to 1, so that white stays white. "
                "Give the matrix from balanced camera RGB to linear sRGB, row by row"
            )
        return self

    def with_color(self, info: FrameInfo) -> FrameInfo:
        """Returns `info` with the balance and the matrix that are given here."""
        if self.white_balance and (balance := balance_of(self.white_balance)):
            matrix = matrix_for(info.color_profile, balance) if info.color_profile else None
            info = replace(
                info, white_balance=balance, srgb_from_camera=matrix or info.srgb_from_camera
            )
        if self.matrix:
            info = replace(
                info, srgb_from_camera=as_matrix(np.array(self.matrix)), color_profile=()
            )
        return info
