"""Writes single images. Each writer takes (h, w, 3) RGB that is zero where `alpha` is false."""

import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.atomic import replacing
from rigpipe.output.layout import writing
from rigpipe.output.options import OutputOptions
from rigpipe.output.viewset import Color
from rigpipe.raw.shot import NO_SHOT, Shot


def write_still(
    path: Path, pixels: Array, alpha: Mask, color: Color, sphere: bool = False, shot: Shot = NO_SHOT
) -> None:
    """Writes atomically in the format of `path`'s suffix. `sphere` marks a finished panorama."""
    # Imported on demand: each writer has a heavy library of its own.
    writer = import_module(f"{__name__}{path.suffix}")
    with writing(path), replacing(path) as draft, draft.open("wb") as file:
        pixels, alpha = np.ascontiguousarray(pixels), np.ascontiguousarray(alpha)
        writer.write(file, pixels, alpha, color, sphere, shot)


def load_writer(options: OutputOptions) -> None:
    """Loads the format's library and kernels ahead of time, by writing a throwaway image."""
    with tempfile.TemporaryDirectory() as folder:
        path, pixels = Path(folder, f"0.{options.still_suffix}"), np.ones((8, 8, 3), options.dtype)
        write_still(path, pixels, np.ones((8, 8), bool), options.color)
