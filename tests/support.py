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


def shared_lens_files():
    """Returns the folder of other people's calibration files, with a folder for each format."""
    folder = data.folder().parent / "faults" / "lens-files"
    return folder if folder.is_dir() else unavailable(f"needs the calibration files in {folder}")


def tool(name):
    return shutil.which(name) or unavailable(f"needs {name} on PATH")
