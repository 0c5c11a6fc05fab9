"""How a supervisor's nodes start: forked where that is safe, and otherwise from scratch."""

import signal
import sys

import psutil
import pytest

from tests.cluster import manifest, patched, until

THREAD = "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"
KINDS = "collector", "ingest", "worker"


def kinds_of(nodes):
    return sorted(word for node in nodes for word in node.cmdline()[:6] if word in KINDS)


def has_ended(node):
    try:
        return node.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("code", ["", THREAD], ids=["alone", "beside a thread"])
def test_nodes_are_children_that_show_their_kind_and_end_with_their_supervisor(
    small_rig, cluster, tmp_path, code
):
    out, flags = tmp_path / "out", ("--workers", 1, "--pace", "--rate", 0.1)
    run = cluster.start("run", "run", small_rig, "--out", out, *flags, program=patched(code))
    until(lambda: manifest(out))
    supervisor = psutil.Process(run.pid)
    nodes, expected = supervisor.children(), ["collector", "ingest", "ingest", "worker"]
    assert kinds_of(nodes) == expected
    forked = not code and sys.platform == "linux"
    assert {node.cmdline()[0] == "rigpipe" for node in nodes} == {forked}

    worker = next(node for node in nodes if kinds_of([node]) == ["worker"])
    worker.kill()
    until(lambda: not worker.is_running() and kinds_of(supervisor.children()) == expected)
    nodes = supervisor.children()
    run.send_signal(signal.SIGKILL)
    until(lambda: all(map(has_ended, nodes)), 30)
    assert "Traceback" not in cluster.log("run")
