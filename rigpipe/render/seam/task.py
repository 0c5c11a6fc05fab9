"""Defines the task that measures one seam."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.methods.base import Method
from rigpipe.render.encoding.base import PixelFormat
from rigpipe.render.task import LoadedInput, Task


@dataclass(frozen=True)
class SeamParams:
    parallax: bool  # whether to measure that too, or only the cameras' colours


@dataclass(frozen=True)
class SeamTask(Task[SeamParams]):
    """Has two cameras' strips as its inputs. Its result is what `render_seam` gives."""

    kind, params_type, measures = "seam", SeamParams, True

    rows: int = field(compare=False)  # of the result

    @staticmethod
    def render(method: Method, inputs: Sequence[LoadedInput], params: SeamParams) -> Array:
        from rigpipe.render.seam.render import render_seam  # only those who solve need Numba

        return render_seam(method, inputs, params.parallax)

    @staticmethod
    def example(
        loaded: LoadedInput, formats: Mapping[str, PixelFormat]
    ) -> tuple[Sequence[LoadedInput], SeamParams]:
        tile = replace(loaded.tile, seam=np.ones((4, 32), np.float32))
        return [loaded._replace(tile=tile, neighbors=())] * 2, SeamParams(parallax=True)

    @property
    def result_type(self) -> tuple[tuple[int, int], str]:
        return (self.rows, 3), "float32"

    def fits(self, result: Array) -> bool:
        return super().fits(result) and bool(-100 < result.min() <= result.max() < 100)
