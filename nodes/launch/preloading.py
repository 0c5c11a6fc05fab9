"""Loads what several nodes need, once, in the supervisor that is about to fork them."""

import contextlib
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from .options import RunOptions

if TYPE_CHECKING:
    from rigpipe.render.encoding.base import PixelFormat
    from rigpipe.rig.model import Rig


def preloader(options: RunOptions, rig: "Rig | None") -> Callable[[str], None]:
    """Returns a function that loads what nodes of a kind share."""

    @cache
    def preload(kind: str) -> None:
        _load_common()
        if kind == "ingest":
            import_module("..ingest.node", __package__)
        elif kind == "worker":
            _load_kernels(options, rig)

    return preload


@cache
def _load_common() -> None:
    from ..wire import messages

    for module in "numpy.ma", "..wire.link":  # numpy and Numba import the first when first used
        import_module(module, __package__)
    for message in messages.Message.__subclasses__():
        message.model_rebuild()


def _load_kernels(options: RunOptions, rig: "Rig | None") -> None:
    """Loads those of the run's kernels that are compiled already.

    The workers load or compile whatever else their collector turns out to call for.
    """
    with contextlib.suppress(Exception):  # a worker will meet it again, and report it
        from rigpipe.methods.compiling import cached_only
        from rigpipe.methods.registry import get_method
        from rigpipe.render.kinds import warm_up

        from ..worker.node import prepare_to_solve

        prepare_to_solve()
        settings = options.settings()
        render, cameras = settings.render, rig.cameras if rig else ()
        joined = render.panorama_format or render.layer_parallax
        formats: dict[str, PixelFormat | None] = {
            "seam": "float32" if joined and len(cameras) != 1 else None,
            "region": render.panorama_format,
            "view": render.view_format,
        }
        with cached_only():
            warm_up(
                get_method(render.method, rig.paper if rig else None),
                {kind: pixels for kind, pixels in formats.items() if pixels},
                any(camera.aberration for camera in cameras),
                temporal=bool(settings.temporal or settings.neighbors_as),
            )
