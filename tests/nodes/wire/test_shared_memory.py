"""Shared memory: its buffers alone, and then among real nodes, with and without it."""

import mmap
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rigpipe.nodes.wire.messages import Taken
from rigpipe.nodes.wire.shared_memory import BufferPool, PeerMemory
from rigpipe.nodes.worker.results import ResultSender

from tests.cluster import manifest, patched, pictures, until
from tests.faults import CAMERAS
from tests.running import FRAMES, statuses
from tests.support import unavailable

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs memfd")


def lend(pool, value):
    array = pool.adopt(np.full((50, 3), value, np.uint16))
    return array, pool.reference(array)


def mapped_by(pid):
    """Returns the kinds of shared buffer that a process reads."""
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {
        line.split("rigpipe-")[1].split("-")[0]
        for line in lines
        if " r--s " in line and "memfd:rigpipe-" in line
    }


def test_a_buffer_is_reused_only_when_its_last_view_has_gone_and_then_readers_can_tell():
    pool, memory = BufferPool("samples"), PeerMemory("samples", 2**20)
    array, shared = lend(pool, 1)
    read, row = memory.open(shared), array[7]
    del array
    other, second = lend(pool, 2)
    assert second.token != shared.token and read.is_current and (read.array == 1).all()
    del row
    assert not read.is_current
    again, third = lend(pool, 3)
    assert third.token == shared.token and not memory.open(shared).is_current
    assert np.array_equal(memory.open(third).array, again) and (other == 2).all()


def test_a_reader_can_neither_write_to_a_buffer_nor_cut_it_short():
    array, shared = lend(BufferPool("samples"), 1)
    assert not PeerMemory("samples", 0).open(shared).array.flags.writeable
    with open(f"/proc/self/fd/{shared.descriptor}", "r+b", buffering=0) as file:
        for spoil in file.truncate, lambda: file.write(b"x"), lambda: mmap.mmap(file.fileno(), 0):
            with pytest.raises(PermissionError):
                spoil()
        assert os.fstat(file.fileno()).st_mode & 0o777 == 0o600
    assert (array == 1).all()


def test_only_the_memory_that_a_message_truly_names_is_mapped(tmp_path):
    _kept, shared = lend(pool := BufferPool("pixels"), 1)
    _also_kept, other = lend(pool, 2)
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    unsealed = os.memfd_create(f"rigpipe-pixels-{shared.token.hex()}", os.MFD_ALLOW_SEALING)
    os.ftruncate(unsealed, 4096)
    for change in (
        {"token": bytes(16)},
        {"descriptor": other.descriptor},
        {"descriptor": pipe},
        {"descriptor": unsealed},
        {"process": 2**40},
        {"shape": (2**24, 3)},
    ):
        assert PeerMemory("pixels", 2**20).open(shared.model_copy(update=change)) is None, change
    assert PeerMemory("samples", 2**20).open(shared) is None
    assert PeerMemory("pixels", 2**20).open(shared).is_current
    os.close(pipe)
    os.close(unsealed)


def test_a_pool_has_few_descriptors_however_many_arrays_are_held():
    pool, before = BufferPool("samples"), len(os.listdir("/proc/self/fd"))
    held = [lend(pool, value) for value in range(500)]
    assert len(os.listdir("/proc/self/fd")) - before < 100 and held[-1][1] is None
    assert all((array == value).all() for value, (array, _) in enumerate(held))
    del held
    lend(pool, 0)
    assert len(os.listdir("/proc/self/fd")) - before < 20


def test_a_result_stays_as_it_is_until_the_collector_has_taken_it():
    sender, memory = ResultSender(), PeerMemory("pixels", 2**20)
    first, second = (sender.message(n, np.full((9, 3), n, np.uint8), True) for n in (1, 2))
    assert sender.settle(Taken(lease=2)) is None
    third = sender.message(3, np.full((9, 3), 3, np.uint8), True)
    assert (
        third.shared.token == second.shared.token and (memory.open(first.shared).array == 1).all()
    )
    assert (sender.settle(Taken(lease=1, unreadable=True)).pixels == 1).all()
    assert sender.message(4, np.zeros((9, 3), np.uint8), True).shared is None


# It counts what it is sent, or sends, as arrays.
COUNTING = """
import sys
from rigpipe.nodes.wire import messages, sockets
def counted(message):
    if getattr(message, "packed", None) is not None or getattr(message, "pixels", None) is not None:
        print("copied", type(message).__name__, file=sys.stderr)
    return message
sockets.decode = lambda parts, real=sockets.decode: counted(real(parts))
sockets.encode = lambda message, real=sockets.encode: real(counted(message))
"""
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
NO_MEMFD = "import os; del os.memfd_create\n"
OWN_PIDS = "unshare", "--map-root-user", "--pid", "--fork", "--kill-child", "--mount-proc"


@pytest.mark.parametrize(
    ("ingests", "worker", "prefix", "copied"),
    [
        ("", "", (), set()),
        (NO_ROOM, NO_MEMFD, (), {"Samples", "Result"}),
        (NO_ROOM, "", (), {"Samples"}),
        ("", "", OWN_PIDS, {"Samples", "Result"}),
    ],
    ids=["shared", "no memfd", "no room", "another PID namespace"],
)
def test_arrays_cross_sockets_only_where_they_must_and_pixels_are_the_same(
    small_rig, calm_pictures, cluster, tmp_path, ingests, worker, prefix, copied
):
    if prefix and (not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode):
        unavailable("needs PID namespaces")
    cluster.collector(small_rig, tmp_path / "out")
    for camera in CAMERAS:
        cluster.ingest(small_rig, camera, "--quiet", program=patched(ingests))
    cluster.worker(program=(*prefix, *patched(worker + COUNTING)))
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures
    said = cluster.log("worker").splitlines()
    assert {line.split()[1] for line in said if line.startswith("copied")} == copied


# Its first task's frame is let go and its buffer filled with another, before the samples are read.
OVERTAKEN = """
import sys, time
from rigpipe.nodes.worker import node, solver
def solve(self, held, real=solver.Solver._solve):
    print("waiting", file=sys.stderr)
    while held.is_current:
        time.sleep(0.01)
    return real(self, held)
solver.Solver._solve = solve
node.Worker._decline = lambda *_, **__: print("declined", file=sys.stderr)
node.ResultSender.message = lambda *_: sys.exit("it sent pixels")
"""


def test_a_slow_worker_gives_no_pixels_of_a_frame_that_has_been_let_go(
    small_rig, calm_pictures, cluster, tmp_path
):
    cluster.collector(small_rig, tmp_path / "out", "--pace", "--rate", 12)
    for camera in CAMERAS:
        cluster.ingest(small_rig, camera)
    cluster.worker("slow", program=patched(OVERTAKEN))
    until(lambda: "waiting\n" in cluster.log("slow"))
    cluster.worker()
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures
    assert statuses(tmp_path / "out") == ["complete"] * FRAMES
    assert "declined" in cluster.log("slow") and "sent pixels" not in cluster.log("slow")


def test_a_killed_nodes_memory_has_no_name_and_its_readers_let_it_go(small_rig, cluster, tmp_path):
    out = tmp_path / "out"
    collector = cluster.collector(small_rig, out, "--pace", "--rate", 0.1)
    ingests, worker = [cluster.ingest(small_rig, camera) for camera in CAMERAS], cluster.worker()
    until(lambda: manifest(out))
    assert (mapped_by(worker.pid), mapped_by(collector.pid)) == ({"samples"}, {"pixels"})
    for killed, reader in (ingests, worker), ([worker], collector):
        for process in killed:
            process.send_signal(signal.SIGKILL)
        until(lambda reader=reader: not mapped_by(reader.pid), 30)
    assert not list(Path("/dev/shm").glob("*rigpipe*"))
