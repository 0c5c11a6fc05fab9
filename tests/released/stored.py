"""Unpacks the files that release 12ce3b5 wrote, and compares today's results with its own."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.cluster import RIGPIPE, Cluster, free_port, manifest

RELEASE = Path(__file__).parent / "12ce3b5"
FOLDER = "<FOLDER>"  # stands for the inputs' absolute path
MTIME_NS = 1_700_000_000 * 10**9  # of every raw, as the manifests' stamps have it
MAX_LEVELS = 2  # of 65535: another processor may round differently

# The arguments of `rigpipe run`, before --out, that made each folder of expected/.
RUNS = {
    "every-key": ["every-key.toml", "--method", "paper", "--color", "linear", "--frames", "1"],
    "recording": ["recording", "--color", "linear"],
    "python-source": ["python-source.toml", "--color", "sensor", "--behind", "wait"],
    "stills": ["init.toml", "--frames", "3"],
    "video": ["init.toml", "--format", "mp4", "--rate", "2"],
}


def unpack_inputs(folder):
    """Copies the inputs, and restores the names, modes and times that git does not keep."""
    shutil.copytree(RELEASE / "inputs", folder, dirs_exist_ok=True)
    for path in list(folder.rglob("*")):
        os.utime(path, ns=(MTIME_NS, MTIME_NS))
        if path.suffix == ".key":
            path.chmod(0o600)
        if path.name.endswith(".py.txt"):
            path.rename(path.with_suffix(""))
    return folder.resolve()


def unpack_output(name, inputs, to):
    """Copies a stored output folder, as if it had been made from the files in `inputs`."""
    out = shutil.copytree(RELEASE / name, inputs / to)
    for path in out.glob("*.json*"):
        path.write_text(path.read_text().replace(FOLDER, json.dumps(str(inputs))[1:-1]))
    return out


def run(name, inputs):
    """Makes one of RUNS in `inputs`/out, and returns that folder."""
    command = [*RIGPIPE, "run", *RUNS[name], "--out", "out", "--workers", "1"]
    done = subprocess.run(command, cwd=inputs, capture_output=True, text=True, timeout=280)
    # A frame that the Python source reports as lost makes the status 1.
    assert done.returncode == (name == "python-source"), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return inputs / "out"


def launch(inputs):
    """Runs both hosts of launch.toml on free loopback ports, and returns the output folder."""
    file = inputs / "launch.toml"
    text, ports = re.subn(r"\b[789]36[01]\b", lambda _: str(free_port()), file.read_text())
    assert ports == 4
    file.write_text(text)
    with Cluster(inputs / "logs") as cluster:
        for host in ("station", "board"):
            cluster.start(host, "launch", file, "--host", host)
        for host in ("station", "board"):
            assert cluster.wait(host, 240) == 0, cluster.log(host)
    return inputs / "out"


def assert_holds(now, released, where=""):
    """Asserts that JSON data has all that the released data had. It may have more keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{where}/{key}"
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), where
        for index, value in enumerate(released):
            assert_holds(now[index], value, f"{where}/{index}")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-5, abs=1e-9), where
    else:
        assert now == released, where


def assert_matches_release(out, name):
    """Asserts that `out` has the files, records and stills of the release's expected/`name`."""
    expected = unpack_output(f"expected/{name}", out.parent, "expected")
    for path in filter(Path.is_file, expected.rglob("*")):
        ours = out / path.relative_to(expected)
        assert ours.is_file(), ours
        if path.suffix == ".json":
            assert_holds(json.loads(ours.read_text()), json.loads(path.read_text()), path.name)
        elif path.suffix in (".png", ".tiff"):
            now, released = (cv2.imread(str(each), cv2.IMREAD_UNCHANGED) for each in (ours, path))
            assert (now.shape, now.dtype) == (released.shape, released.dtype), ours
            assert np.abs(now.astype(int) - released).max() <= MAX_LEVELS, ours
        elif path.suffix == ".csv":
            assert ours.read_text() == path.read_text()
    assert _view_files(out) == _view_files(expected)
    records = manifest(expected)
    assert records
    for record in records:
        del record["latency_ms"]
        if name in ("python-source", "launch"):  # a live camera counts from a random number
            del record["cameras"]["front"]["index"]
    assert_holds(manifest(out), records, "manifest")


def _view_files(out):
    return sorted(path.relative_to(out) for path in out.glob("*/*"))
