import sys

import psutil
import pytest

from tests.cluster import free_port, manifest, pictures, until
from tests.running import FRAMES, rigpipe, statuses

pytest.importorskip("distributed")

SLOWLY = """
import time
from rigpipe.pipeline.in_process import SetSolver
SetSolver.solve = lambda *arguments, real=SetSolver.solve: time.sleep(0.1) or real(*arguments)
"""


def start_slow_run(cluster, rig, out, workers):
    port, dask, slowly = free_port(), (sys.executable, "-m", "dask"), out.with_name("slowly.py")
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    slowly.write_text(SLOWLY)
    cluster.start("scheduler", "scheduler", "--port", port, *loopback, program=dask)
    for name in workers:
        flags = "--nthreads", 1, "--no-nanny", "--preload", slowly
        cluster.start(name, "worker", f"tcp://127.0.0.1:{port}", *loopback, *flags, program=dask)
    until(lambda: all("Registered to" in cluster.log(name) for name in workers))
    cluster.start("run", "run", rig, "--out", out, "--dask", f"tcp://127.0.0.1:{port}")


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_pixels_of_zeromq(
    small_rig, calm_pictures, cluster, tmp_path
):
    start_slow_run(cluster, small_rig, out := tmp_path / "out", ("first", "second"))
    until(lambda: len(manifest(out)) >= 4)
    cluster.processes["first"].kill()
    assert len(manifest(out)) < FRAMES
    assert cluster.wait("run") == 0
    assert statuses(out) == ["complete"] * FRAMES and pictures(out) == calm_pictures


@pytest.mark.long
def test_a_lost_scheduler_is_named_and_the_run_can_go_on(
    small_rig, calm_pictures, cluster, tmp_path
):
    start_slow_run(cluster, small_rig, out := tmp_path / "out", ["worker"])
    until(lambda: len(manifest(out)) >= 2)
    cluster.processes["scheduler"].kill()
    assert cluster.wait("run") == 2
    assert "scheduler went away" in cluster.log("run") and "Traceback" not in cluster.log("run")
    cluster.processes["worker"].kill()
    assert rigpipe("run", small_rig, "--out", out, "--workers", 1).returncode == 0
    assert pictures(out) == calm_pictures


def test_a_local_cluster_resumes_a_zeromq_run_and_stays_on_loopback(
    own_rig, calm_pictures, cluster, tmp_path
):
    out = tmp_path / "out"
    (own_rig.parent / "back/000010.dng").write_bytes(b"not a raw")
    assert rigpipe("run", own_rig, "--out", out, "--frames", 4).returncode == 0
    before = (out / "front/000002.png").stat().st_mtime_ns
    run = psutil.Process(
        cluster.start("run", "run", own_rig, "--out", out, "--dask", "local", "--workers", 2).pid
    )
    hosts = set()

    def over():
        try:
            for process in (run, *run.children(recursive=True)):
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        except psutil.Error:
            pass
        return cluster.processes["run"].poll() is not None

    until(over)
    assert cluster.wait("run") == 1 and hosts == {"127.0.0.1"}
    assert statuses(out) == ["complete"] * 10 + ["failed"] + ["complete"] * (FRAMES - 11)
    assert pictures(out) == {n: each for n, each in calm_pictures.items() if n != "back/000010.png"}
    assert (out / "front/000002.png").stat().st_mtime_ns == before
