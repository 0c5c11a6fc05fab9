"""Joint demosaicking, denoising and rectification for multi-camera fisheye rigs.

What this module exports is the public API, with `rigpipe.nodes.subscribe`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rigpipe.core.errors import InputError as InputError
    from rigpipe.geometry.lenses import Lens as Lens
    from rigpipe.lens_files.load import load_lens as load_lens
    from rigpipe.methods.paper import Paper as Paper
    from rigpipe.output.sink import ViewSet as ViewSet
    from rigpipe.pipeline.rectifier import Rectifier as Rectifier
    from rigpipe.pipeline.renderer import Renderer as Renderer
    from rigpipe.raw.formats.file_format import read_raw as read_raw
    from rigpipe.raw.frame import FrameInfo as FrameInfo
    from rigpipe.raw.frame import NoiseModel as NoiseModel
    from rigpipe.raw.frame import RawFrame as RawFrame
    from rigpipe.raw.shot import Shot as Shot
    from rigpipe.rig.model import Rig as Rig
    from rigpipe.sources.base import Fault as Fault
    from rigpipe.sources.base import Source as Source
else:
    # Imported on first use: a node that solves nothing should not wait for Numba to load.
    _MODULES = {
        "Fault": "sources.base",
        "FrameInfo": "raw.frame",
        "InputError": "core.errors",
        "Lens": "geometry.lenses",
        "NoiseModel": "raw.frame",
        "Paper": "methods.paper",
        "RawFrame": "raw.frame",
        "Rectifier": "pipeline.rectifier",
        "Renderer": "pipeline.renderer",
        "Rig": "rig.model",
        "Shot": "raw.shot",
        "Source": "sources.base",
        "ViewSet": "output.sink",
        "load_lens": "lens_files.load",
        "read_raw": "raw.formats.file_format",
    }
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'rigpipe' has no attribute {name!r}")
        return getattr(import_module(f"rigpipe.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
