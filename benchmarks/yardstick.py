"""The image-quality protocols and scores, which live beside their data, outside the checkout."""

import functools
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("RIGPIPE_SHARED", ROOT.parent / "shared"))

# Scores are stated on these, so nothing may be fitted on them.
YORK_FRAMES = (1, 2, 3)
KODAK_IMAGES = (1, 3, 5, 7, 9, 11)


@functools.cache
def load_cases() -> ModuleType:
    """The module with `york`, `kodak`, `psnr`, `ssim`, `SCENES` and `DATA`."""
    path = SHARED / "yardstick" / "cases.py"
    spec = importlib.util.spec_from_file_location("yardstick_cases", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise SystemExit(f"{path} is missing. Set RIGPIPE_SHARED to the folder with yardstick/.")
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module  # dataclasses look their module up by name
    spec.loader.exec_module(module)
    return module
