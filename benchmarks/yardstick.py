"""Gives other names for what `benchmarks.data` and `benchmarks.protocols.cases` hold."""

from types import ModuleType

from benchmarks import data
from benchmarks.protocols import cases

SHARED = data.folder().parent
YORK_FRAMES, KODAK_IMAGES = cases.YORK_FRAMES, cases.KODAK_IMAGES


def load_cases() -> ModuleType:
    return cases
