"""Nodes started one by one over TCP on loopback, and what goes wrong among them."""

import random
import re
import signal
import urllib.request

import numpy as np
import pytest

from rigpipe import read_raw
from tests.cluster import free_port, manifest, patched, pictures, until
from tests.faults import CAMERAS, run_with_faults
from tests.running import FRAMES, edit, read_view, rigpipe, statuses, with_other_weights
from tests.support import ROOT

SPOIL_RENDERING = """
import os, time
import rigpipe.nodes.worker.solver as solver
honest = solver.Solver._solve
def solve(self, held):
    {}
    return honest(self, held)
solver.Solver._solve = solve
"""


@pytest.mark.long
def test_nodes_start_in_any_order_and_say_what_they_wait_for(
    small_rig, calm_pictures, cluster, tmp_path
):
    cluster.worker()
    cluster.ingest(small_rig, "back")
    until(lambda: all("waiting for the collector" in cluster.log(n) for n in ("worker", "back")))
    port = free_port()
    cluster.collector(small_rig, tmp_path / "out", "--metrics", f"127.0.0.1:{port}")
    until(lambda: 'waiting for the ingest of camera "front"' in cluster.log("collector"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics = opener.open(f"http://127.0.0.1:{port}/metrics", timeout=30).read().decode()
    assert (
        'rigpipe_sets_total{status="complete"} 0.0' in metrics and "rigpipe_queue_bytes" in metrics
    )

    cluster.ingest(small_rig, "front")
    assert [cluster.wait(name) for name in cluster.processes] == [0] * 4
    assert pictures(tmp_path / "out") == calm_pictures


def test_nodes_of_another_rig_or_version_are_turned_away(small_rig, own_rig, cluster, tmp_path):
    cluster.collector(small_rig, tmp_path / "out")
    edit(own_rig, "yaw = 180", "yaw = 179")
    cluster.ingest(own_rig, "front")
    # A worker that shuts Python down while it loads kernels crashes now and then; this one always.
    crash = "import atexit, os; atexit.register(os.abort)"
    cluster.worker(
        program=patched(f"{crash}; import rigpipe.nodes.wire.codec as c; c.VERSION += 1")
    )
    assert cluster.wait("front") == 2 and "another rig" in cluster.log("front")
    assert cluster.wait("worker") == 2 and "protocol version" in cluster.log("worker")
    assert cluster.processes["collector"].poll() is None
    second = rigpipe(
        "collector", small_rig, "--out", tmp_path / "other", "--listen", cluster.address
    )
    assert second.returncode == 2 and "already in use" in second.stderr


def start_all_but_workers(cluster, rig, out, *flags):
    cluster.collector(rig, out, *flags)
    for camera in CAMERAS:
        cluster.ingest(rig, camera)


@pytest.mark.long
def test_a_tile_that_kills_every_worker_fails_only_its_frame(small_rig, cluster, tmp_path):
    deadly = (
        "if any((each.sensor, each.index) == ('back', 1) for each in held.lease.inputs): "
        "time.sleep(0.2); os._exit(9)"
    )
    start_all_but_workers(cluster, small_rig, tmp_path / "out", "--frames", 3)
    cluster.worker(program=patched(SPOIL_RENDERING.format(deadly)))

    def over():
        if cluster.processes["worker"].poll() == 9:
            cluster.restart("worker")
        return cluster.processes["collector"].poll() is not None

    until(over)
    assert cluster.wait("collector") == 1
    assert statuses(tmp_path / "out") == ["complete", "failed", "complete"]
    assert manifest(tmp_path / "out")[1]["views"] == ["front"]


def test_a_panorama_is_made_again_without_a_camera_that_fails(small_rig, cluster, tmp_path):
    spoil = (
        "if held.lease.kind == 'view' and (held.lease.inputs[0].sensor, held.lease.inputs[0].index)"
        " == ('back', 1): raise ValueError"
    )
    out, flags = tmp_path / "out", ("--panorama", "--frames", 3)
    start_all_but_workers(cluster, small_rig, out, *flags)
    cluster.worker(program=patched(SPOIL_RENDERING.format(spoil)))
    assert cluster.wait("collector") == 1 and statuses(out) == ["complete", "failed", "complete"]
    for frame, whole in enumerate([True, False, True]):
        (rgb, alpha), (front, seen) = (read_view(out, n, frame) for n in ("panorama", "front"))
        assert alpha.all() == whole
        assert whole or (np.array_equal(alpha, seen) and np.abs(rgb - front).max() < 0.002)


def test_an_ingest_decodes_several_frames_at_once(small_rig, calm_pictures, cluster, tmp_path):
    in_pairs = """
import threading
import rigpipe.raw.formats.decode as decode
decode.core_count = lambda: 2
honest, both = decode.read_raw, threading.Barrier(2, timeout=60)
def read(path):
    if path.name in ("000000.dng", "000001.dng") and not read.met:
        both.wait()
        read.met = True
    return honest(path)
read.met, decode.read_raw = False, read
"""
    cluster.collector(small_rig, tmp_path / "out")
    cluster.worker()
    cluster.ingest(small_rig, "front")
    cluster.ingest(small_rig, "back", program=patched(in_pairs))
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures


@pytest.mark.long
def test_a_worker_that_never_finishes_holds_up_no_frame(
    small_rig, calm_pictures, cluster, tmp_path
):
    start_all_but_workers(cluster, small_rig, tmp_path / "out", "--timeout", 3000)
    stuck = "print('stuck', flush=True); time.sleep(3000)"
    cluster.worker("slow", program=patched(SPOIL_RENDERING.format(stuck)))
    until(lambda: "stuck" in cluster.log("slow"))
    cluster.worker()
    assert cluster.wait("collector") == 0
    assert pictures(tmp_path / "out") == calm_pictures


@pytest.mark.long
def test_a_raw_that_kills_its_ingest_fails_only_its_frame(small_rig, cluster, tmp_path):
    crash = """
import os, time
import rigpipe.raw.formats.decode as decode
honest = decode.read_raw
decode.read_raw = lambda p: (time.sleep(0.2), os._exit(9)) if p.name == "000001.dng" else honest(p)
"""
    cluster.collector(small_rig, tmp_path / "out", "--frames", 3)
    cluster.worker()
    cluster.ingest(small_rig, "front")
    cluster.ingest(small_rig, "back", program=patched(crash))

    def over():
        if cluster.processes["back"].poll() == 9:
            cluster.restart("back")
        return cluster.processes["collector"].poll() is not None

    until(over)
    assert statuses(tmp_path / "out") == ["complete", "failed", "complete"]
    assert "000001.dng" in manifest(tmp_path / "out")[1]["reason"]


@pytest.mark.long
def test_a_killed_collector_resumes_its_videos(small_rig, cluster, tmp_path):
    av, out = pytest.importorskip("av"), tmp_path / "out"
    start_all_but_workers(cluster, small_rig, out, "--format", "mp4", "--pace", "--rate", 10)
    cluster.worker()
    until(lambda: len(manifest(out)) >= 8)
    cluster.processes["collector"].send_signal(signal.SIGKILL)
    assert not (out / "front.mp4").exists()
    cluster.restart("collector")
    assert cluster.wait("collector") == 0 and statuses(out) == ["complete"] * FRAMES
    with av.open(str(out / "front.mp4")) as video:
        times = [frame.time for frame in video.decode(video=0)]
    assert times == pytest.approx([frame / 10 for frame in range(FRAMES)], abs=2e-3)


@pytest.mark.long
def test_a_short_fault_run_loses_no_frame_and_changes_no_pixel(small_rig, calm_pictures, tmp_path):
    faults = run_with_faults(
        small_rig, tmp_path / "out", tmp_path / "logs", random.Random(3), max_faults=10
    )
    assert faults.total() >= 2
    assert statuses(tmp_path / "out") == ["complete"] * FRAMES
    assert pictures(tmp_path / "out") == calm_pictures


def test_a_new_kind_of_task_needs_only_its_classes_and_a_line_in_the_list(
    small_rig, calm_pictures, cluster, tmp_path
):
    listed = patched(f"import sys; sys.path.insert(0, {str(ROOT)!r}); import tests.render.new_kind")
    cluster.collector(small_rig, tmp_path / "out", "--frames", 2, program=listed)
    for camera in CAMERAS:
        cluster.ingest(small_rig, camera, program=listed)
    cluster.worker(program=listed)
    assert cluster.wait("collector") == 0, cluster.log("collector")
    assert pictures(tmp_path / "out").items() < calm_pictures.items()
    found = re.findall(r"brightest: (\d+) (\d+)", cluster.log("collector"))
    raws = [sorted((small_rig.parent / camera).iterdir())[:2] for camera in CAMERAS]
    expected = [[read_raw(path).samples.max() for path in pair] for pair in zip(*raws, strict=True)]
    assert sorted([int(a), int(b)] for a, b in found) == sorted(expected)


def test_a_worker_with_other_weights_is_turned_away(small_rig, calm_pictures, cluster, tmp_path):
    start_all_but_workers(cluster, small_rig, tmp_path / "out")
    cluster.worker("other", program=with_other_weights(tmp_path))
    assert cluster.wait("other") == 2 and "weights" in cluster.log("other")
    cluster.worker()
    assert cluster.wait("collector") == 0 and pictures(tmp_path / "out") == calm_pictures
    assert "turned away worker" in cluster.log("collector")
