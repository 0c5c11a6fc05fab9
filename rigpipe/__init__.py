"""Joint demosaicking, denoising and rectification for multi-camera fisheye rigs.

What this module exports is the public API, with `rigpipe.nodes.subscribe`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rigpipe.core.errors import InputError
    from rigpipe.geometry.lenses import Lens
    from rigpipe.lens_files.load import load_lens
    from rigpipe.methods.paper import Paper
    from rigpipe.output.viewset import ViewSet
    from rigpipe.pipeline.rectifier import Rectifier
    from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame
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
    "InputError": "core.errors",
    "Lens": "geometry.lenses",
    "NoiseModel": "raw.frame",
    "Paper": "methods.paper",
    "RawFrame": "raw.frame",
    "Rectifier": "pipeline.rectifier",
    "Rig": "rig.model",
    "Source": "sources.base",
    "ViewSet": "output.viewset",
    "load_lens": "lens_files.load",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rigpipe' has no attribute {name!r}")
        return getattr(import_module(f"rigpipe.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
