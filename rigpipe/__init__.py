"""Joint demosaicking, denoising and rectification for multi-camera fisheye rigs.

What this module exports is the public API, with `rigpipe.nodes.subscribe`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rigpipe.calibration.load import load_lens
    from rigpipe.errors import InputError
    from rigpipe.geometry.lenses import Lens
    from rigpipe.glr.paper import Paper
    from rigpipe.output.viewset import ViewSet
    from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
    from rigpipe.rectifier import Rectifier
    from rigpipe.rig.model import Rig
    from rigpipe.sources.base import Fault, Source

__version__ = "0.1.0"
__all__ = [
    "Fault",
    "FrameInfo",
    "InputError",
    "Lens",
    "NoiseModel",
    "Paper",
    "RawFrame",
    "Rectifier",
    "Rig",
    "Source",
    "ViewSet",
    "load_lens",
]

# Imported on first use: a node that solves nothing should not wait for Numba to load.
_HOMES = {
    "Fault": "sources.base",
    "FrameInfo": "raw.frame",
    "InputError": "errors",
    "Lens": "geometry.lenses",
    "NoiseModel": "raw.frame",
    "Paper": "glr.paper",
    "RawFrame": "raw.frame",
    "Rectifier": "rectifier",
    "Rig": "rig.model",
    "Source": "sources.base",
    "ViewSet": "output.viewset",
    "load_lens": "calibration.load",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rigpipe' has no attribute {name!r}")
        return getattr(import_module(f"rigpipe.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
