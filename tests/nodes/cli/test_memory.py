import os

import pytest

from tests.running import rigpipe

# Python imports this at its start, so that it acts in the nodes of a run too.
FAULT = """
import mmap, os, sys, threading, cv2, numpy
from rigpipe.nodes.launch import process
def start_node(*arguments, start=process.start_node):
    if {kind!r} in sys.orig_argv:
        {code}
    start(*arguments)
process.start_node = start_node
"""


def run_with_fault(rig, folder, kind, code):
    (folder / "sitecustomize.py").write_text(FAULT.format(kind=kind, code=code))
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return rigpipe("run", rig, "--out", folder / "out", "--workers", 1, env=environment)


@pytest.mark.parametrize(
    ("kind", "code"),
    [
        ("collector", "numpy.empty(2**60, 'u1')"),
        ("collector", "cv2.resize(numpy.zeros((1, 1)), (2**28, 2**28))"),
        ("ingest", "mmap.mmap(-1, 2**60)"),
        ("worker", "bytearray(2**60)"),
        ("worker", "threading.stack_size(2**60); threading.Thread().start()"),
    ],
)
def test_a_node_without_memory_ends_the_run_with_a_message(small_rig, tmp_path, kind, code):
    done = run_with_fault(small_rig, tmp_path, kind, code)
    assert done.returncode == 2
    assert "error: out of memory" in done.stderr and "starting it again" not in done.stderr


def test_a_worker_that_a_library_keeps_ending_is_not_waited_for(small_rig, tmp_path):
    done = run_with_fault(small_rig, tmp_path, "worker", "os._exit(1)")
    assert done.returncode == 1 and "keeps dying (exit status 1)" in done.stderr
