"""Runs the real command, as a user would."""

import shutil
import subprocess

import cv2
import numpy as np

from tests.cluster import RIGPIPE, manifest, patched
from tests.support import ROOT

FRAMES = 24


def rigpipe(*arguments, **how):
    command = [*RIGPIPE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, **how)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def statuses(out):
    lines = manifest(out)
    assert [line["frame"] for line in lines] == list(range(len(lines)))
    return [line["status"] for line in lines]


def read_view(out, name, frame=0, suffix="png"):
    """RGB from 0 to 1, and the 16-bit alpha."""
    image = cv2.imread(str(out / name / f"{frame:06d}.{suffix}"), cv2.IMREAD_UNCHANGED)
    return image[..., 2::-1] / 65535, image[..., 3]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def with_other_weights(folder):
    """Returns the command of a copy of rigpipe in which one weight of `fast` differs."""
    copy = shutil.copytree(ROOT / "rigpipe", folder / "other-install" / "rigpipe")
    shutil.copytree(ROOT / "nodes", copy / "nodes")
    path = copy / "methods/learned/fast.npz"
    with np.load(path) as stored:
        weights = dict(stored)
    np.savez(path, **weights | {"bias0": weights["bias0"] + np.float32(0.5)})
    return patched(f"import sys; sys.path.insert(0, {str(copy.parent)!r})")
