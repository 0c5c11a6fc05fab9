"""Finds the data and tools that tests need. An absent one skips a test, or fails it in CI."""

import os
import shutil

import pytest

from benchmarks import data

ROOT = data.ROOT
PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")


def unavailable(reason):
    if os.environ.get("RIGPIPE_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_data(relative=""):
    """Returns a checked file or folder of the public data that benchmarks/data.tsv lists."""
    try:
        return data.find(relative)
    except data.DataError as error:
        unavailable(str(error))


def tool(name):
    return shutil.which(name) or unavailable(f"needs {name} on PATH")
