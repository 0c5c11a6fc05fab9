"""What tests need from outside the repository. Absent, it skips a test, or fails it in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("RIGPIPE_SHARED", ROOT.parent / "shared"))
PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")


def unavailable(reason):
    if os.environ.get("RIGPIPE_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_data(relative=""):
    path = SHARED / "data" / relative
    if not path.exists():
        unavailable(f"needs the shared data folder, with {relative}")
    return path


def tool(name):
    return shutil.which(name) or unavailable(f"needs {name} on PATH")
