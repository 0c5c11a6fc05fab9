"""Writes a still in the format of its suffix."""

import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

from rigpipe.core.arrays import Array, Mask
from rigpipe.core.atomic import replacing
from rigpipe.output.layout import writing
from rigpipe.raw.shot import NO_SHOT, Shot
from rigpipe.render.encoding.base import Color, Encoding


def write_still(
    path: Path,
    pixels: Array,
    alpha: Mask,
    color: Color,
    sphere: bool = False,
    shot: Shot = NO_SHOT,
    under: Path | None = None,
) -> None:
    """Writes (h, w, 3) RGB that is zero where `alpha` is false, whole or not at all.

    `sphere` marks a finished panorama. `under` is a name to give the file for now.
    """
    # Imported on demand: each writer has a heavy library of its own.
    writer = import_module(f"{__package__}{path.suffix}")
    with writing(path), replacing(under or path) as draft, draft.open("wb") as file:
        pixels, alpha = np.ascontiguousarray(pixels), np.ascontiguousarray(alpha)
        writer.write(file, pixels, alpha, color, sphere, shot)


def load_writer(suffix: str, encoding: Encoding) -> None:
    """Loads a format's library and kernels ahead of time, by writing a throwaway image."""
    with tempfile.TemporaryDirectory() as folder:
        pixels, alpha = np.ones((8, 8, 3), encoding.pixel_format), np.ones((8, 8), bool)
        write_still(Path(folder, f"0.{suffix}"), pixels, alpha, encoding.color)
