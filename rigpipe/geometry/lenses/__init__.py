"""Holds the lens models, which project rays to pixels and back."""

from rigpipe.geometry.lenses.base import Lens
from rigpipe.geometry.lenses.table import MODELS, lens_from_table

__all__ = ["MODELS", "Lens", "lens_from_table"]
