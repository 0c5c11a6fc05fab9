"""Live runs: real pipes, real clocks, and a pool that may be too slow."""

import os
import signal
import threading
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from rigpipe.nodes import subscribe

from rigpipe.raw.formats.decode import read_raw
from tests.cluster import manifest, patched, pictures, until
from tests.running import edit, read_view, rigpipe, statuses

LAYOUT = 'size = [160, 160], cfa = "RGGB", packing = "u16", black = 256, white = 4095'
# Timestamps come from a script, so that a busy machine cannot move a frame into another set.
CAMERA = """
import time
import numpy as np
from rigpipe import FrameInfo, RawFrame

class Camera:
    def __init__(self, frames, skip=(), late=0, pause=0.05):
        self.numbers = [number for number in range(frames) if number not in skip]
        self.late, self.pause = late, pause

    def frames(self, stop):
        for number in self.numbers:
            if stop.wait(self.pause):
                return
            noise = np.random.default_rng(number).integers(0, 60, (160, 160))
            samples = (400 + 50 * (number % 50) + noise).astype(np.uint16)
            moment = 10**18 + number * 50_000_000 + self.late
            yield RawFrame(samples, FrameInfo("RGGB", (0, 0, 0, 0), 4095), moment)

class Clocked:
    def __init__(self, name):
        self.samples = np.full((160, 160), 1000, np.uint16)

    def frames(self, stop):
        while not stop.wait(0.2 - time.time() % 0.2 + 0.01):
            moment = time.time_ns() // 200_000_000 * 200_000_000
            yield RawFrame(self.samples, FrameInfo("RGGB", (0, 0, 0, 0), 4095), moment)
"""
SLOW = """
import time
import rigpipe.nodes.worker.solver as solver
honest = solver.Solver._solve
solver.Solver._solve = lambda self, held: (time.sleep(0.15), honest(self, held))[1]
"""


def script(rig, **options):
    (rig.parent / "scripted.py").write_text(CAMERA)
    for camera, table in options.items():
        source = f'{{ python = "scripted:Camera", options = {{ {table} }} }}'
        edit(rig, f'source = "{camera}"', f"source = {source}")


def brightness(out, name, frame):
    rgb, alpha = read_view(out, name, frame)
    return rgb[alpha > 0].mean()


def test_a_missed_frame_shifts_nothing_and_the_recording_replays_the_same(own_rig, tmp_path):
    script(own_rig, front="frames = 12", back="frames = 12, skip = [4], late = 3000000")
    live, again, tape = tmp_path / "live", tmp_path / "again", tmp_path / "tape"
    done = rigpipe("run", own_rig, "--out", live, "--record", tape, "--behind", "wait")
    assert done.returncode == 0
    assert statuses(live) == ["complete"] * 4 + ["partial"] + ["complete"] * 7
    assert [line["skew_ms"] for line in manifest(live)[3:6]] == [3, 0, 3]
    assert brightness(live, "back", 9) == pytest.approx(brightness(live, "front", 9), abs=2e-3)

    own_rig.unlink()
    assert rigpipe("run", tape, "--out", again).returncode == 0
    assert statuses(again) == statuses(live) and pictures(again) == pictures(live)


def test_a_host_whose_clock_is_off_makes_the_same_sets_live_and_replayed(
    own_rig, cluster, tmp_path
):
    ahead = 3_730_000_000
    script(own_rig, front="frames = 8", back=f"frames = 8, skip = [4], late = {ahead}")
    off = patched(f"import time\nreal = time.time_ns\ntime.time_ns = lambda: real() + {ahead}")
    out, tape = tmp_path / "out", tmp_path / "tape"
    cluster.collector(own_rig, out, "--behind", "wait")
    cluster.ingest(own_rig, "front", "--record", tape, "--wait-for-pool")
    cluster.ingest(own_rig, "back", "--record", tape, "--wait-for-pool", program=off)
    cluster.worker()
    assert [cluster.wait(name) for name in cluster.processes] == [0] * 4
    assert rigpipe("run", tape, "--out", tmp_path / "again", "--workers", 1).returncode == 0
    for folder in (out, tmp_path / "again"):
        assert statuses(folder) == ["complete"] * 4 + ["partial"] + ["complete"] * 3
        assert [line["cameras"]["front"]["index"] % 2**32 for line in manifest(folder)] == [
            *range(8)
        ]


@pytest.mark.long
def test_a_slow_pool_drops_whole_sets_and_accounts_for_each(own_rig, cluster, tmp_path):
    script(own_rig, front="frames = 60", back="frames = 60, late = 1")
    out, tape = tmp_path / "out", tmp_path / "tape"
    cluster.collector(own_rig, out, "--latency", 0.2)
    cluster.worker(program=patched(SLOW))
    for camera in ("front", "back"):
        cluster.ingest(own_rig, camera, "--wait-for-pool", "--record", tape)
    assert [cluster.wait(name) for name in cluster.processes] == [0] * 4
    found = statuses(out)
    assert len(found) == 60 and set(found) == {"complete", "dropped"}
    assert {line["reason"] for line in manifest(out)} == {None, "the pool was behind"}
    made = [f"{frame:06d}.png" for frame, status in enumerate(found) if status == "complete"]
    assert list(pictures(out)) == [f"{view}/{name}" for view in ("back", "front") for name in made]

    assert rigpipe("run", tape, "--out", tmp_path / "all").returncode == 0
    assert statuses(tmp_path / "all") == ["complete"] * 60
    assert pictures(out).items() <= pictures(tmp_path / "all").items()


def test_waiting_drops_nothing_even_with_no_room_to_spare(own_rig, cluster, tmp_path):
    script(own_rig, front="frames = 30, pause = 0", back="frames = 30, pause = 0, late = 1")
    cluster.collector(own_rig, tmp_path / "out", "--behind", "wait", "--latency", 0)
    cluster.worker()
    for camera in ("front", "back"):
        cluster.ingest(own_rig, camera, "--wait-for-pool", "--memory", 1)
    assert cluster.wait("collector") == 0
    assert statuses(tmp_path / "out") == ["complete"] * 30


def test_pipes_end_the_run_and_a_torn_last_frame_is_reported(own_rig, cluster, tmp_path):
    frames = {
        c: read_raw(own_rig.parent / c / "000000.dng").samples.tobytes() for c in ("front", "back")
    }
    for camera in frames:
        os.mkfifo(own_rig.parent / f"{camera}.fifo")
        edit(own_rig, f'source = "{camera}"', f'source = {{ stream = "{camera}.fifo", {LAYOUT} }}')
    cluster.start("run", "run", own_rig, "--out", tmp_path / "out", "--behind", "wait")
    with (
        open(own_rig.parent / "front.fifo", "wb", 0) as front,
        open(own_rig.parent / "back.fifo", "wb", 0) as back,
    ):
        for last in (False, False, True):
            front.write(frames["front"])
            back.write(frames["back"][: 1000 if last else None])
            time.sleep(0 if last else 0.6)
    assert cluster.wait("run") == 0
    assert statuses(tmp_path / "out") == ["complete", "complete", "partial"]
    assert "1000" in manifest(tmp_path / "out")[2]["cameras"]["back"]["error"]


@pytest.mark.long
def test_a_camera_rejoins_and_a_new_collector_repeats_no_frame(own_rig, cluster, tmp_path):
    script(own_rig)
    for camera in ("front", "back"):
        edit(
            own_rig,
            f'source = "{camera}"',
            f'source = {{ python = "scripted:Clocked", options = {{ name = "{camera}" }} }}',
        )
    out = tmp_path / "out"
    cluster.collector(own_rig, out)
    cluster.worker()
    for camera in ("front", "back"):
        cluster.ingest(own_rig, camera, "--wait-for-pool")

    def next_sets_are(status):
        count = len(manifest(out))
        until(lambda: [line["status"] for line in manifest(out)[count:]][-2:] == [status] * 2)

    next_sets_are("complete")
    cluster.processes["back"].kill()
    next_sets_are("partial")
    cluster.restart("back")
    next_sets_are("complete")
    cluster.restart("collector")
    next_sets_are("complete")
    cluster.processes["collector"].send_signal(signal.SIGINT)
    assert [cluster.wait(name) for name in ("front", "back", "worker")] == [0] * 3
    assert cluster.wait("collector") == ("failed" in statuses(out))
    indexes = [
        line["cameras"]["front"]["index"] for line in manifest(out) if "front" in line["cameras"]
    ]
    assert indexes == list(range(indexes[0], indexes[0] + len(indexes)))


@pytest.mark.long
def test_files_in_watched_folders_are_matched_by_number(own_rig, calm_pictures, cluster, tmp_path):
    for camera in ("front", "back"):
        (own_rig.parent / f"new-{camera}").mkdir()
        edit(own_rig, f'source = "{camera}"', f'source = {{ watch = "new-{camera}" }}')
        for number in {"front": (0, 1, 2, 3), "back": (0, 2, 3)}[camera]:
            name = f"{number:06d}.dng"
            (own_rig.parent / camera / name).rename(own_rig.parent / f"new-{camera}" / name)
    out = tmp_path / "out"
    run = cluster.start("run", "run", own_rig, "--out", out, "--record", tmp_path / "tape")
    until(lambda: len(manifest(out)) == 4)
    run.send_signal(signal.SIGINT)
    assert cluster.wait("run") == 0
    assert statuses(out) == ["complete", "partial", "complete", "complete"]
    assert pictures(out).items() <= calm_pictures.items()
    assert rigpipe("run", tmp_path / "tape", "--out", tmp_path / "again").returncode == 0
    assert pictures(tmp_path / "again") == pictures(out)

    for camera in ("front", "back"):
        (own_rig.parent / camera / "000004.dng").rename(own_rig.parent / f"new-{camera}/000004.dng")
    cluster.start("run", "run", own_rig, "--out", out, "--frames", 5)
    assert cluster.wait("run") == 0
    assert len(pictures(out)) == 9 and pictures(out).items() <= calm_pictures.items()


@pytest.mark.parametrize("source", ['"{}"', '{{ watch = "{}" }}'], ids=["stored", "watched"])
@pytest.mark.parametrize(
    ("name", "back", "expected"),
    [
        ("20260101_{:04}.dng", (1, 3, 4), [(1, 1), (2, None), (3, 3), (4, 4)]),
        ("IMG_{:04}.dng", (51, 52, 53, 54), [(1, 51), (2, 52), (3, 53), (4, 54)]),
    ],
    ids=["dated-names", "offset-counters"],
)
def test_stored_and_watched_folders_make_the_same_sets(
    own_rig, tmp_path, source, name, back, expected
):
    for camera, numbers in (("front", (1, 2, 3, 4)), ("back", back)):
        (folder := own_rig.parent / f"shots-{camera}").mkdir()
        edit(own_rig, f'source = "{camera}"', f"source = {source.format(folder.name)}")
        for index, number in enumerate(numbers):
            (own_rig.parent / camera / f"{index:06d}.dng").rename(folder / name.format(number))
    done = rigpipe("run", own_rig, "--out", tmp_path / "out", "--workers", 1, "--frames", 4)
    assert done.returncode == 0
    assert [
        [camera["source"] for camera in line["cameras"].values()]
        for line in manifest(tmp_path / "out")
    ] == [[name.format(number) for number in pair if number] for pair in expected]


def test_watched_raws_are_matched_by_their_times_and_so_is_their_recording(own_rig, tmp_path):
    for camera, shots, ahead in (("front", (1, 2, 3, 4), 0), ("back", (1, 3, 4), 3637)):
        (folder := own_rig.parent / f"shots-{camera}").mkdir()
        edit(own_rig, f'source = "{camera}"', f'source = {{ watch = "{folder.name}" }}')
        for number, shot in enumerate(shots):
            taken = datetime(2026, 1, 1) + timedelta(seconds=600 * shot + ahead)
            tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
            tags += [(50706, "B", 4, (1, 4, 0, 0)), (36867, "s", 0, f"{taken:%Y:%m:%d %H:%M:%S}")]
            samples, path = np.full((160, 160), 999, "u2"), folder / f"IMG_{number}.dng"
            tifffile.imwrite(path, samples, photometric="cfa", datetime=taken, extratags=tags)
    tape, flags = tmp_path / "tape", ("--workers", 1, "--frames", 4)
    done = rigpipe("run", own_rig, "--out", tmp_path / "live", "--record", tape, *flags)
    assert "60.6 minutes ahead" in done.stderr
    rigpipe("run", tape, "--out", tmp_path / "again", *flags)
    for out in ("live", "again"):
        assert statuses(tmp_path / out) == ["complete", "partial", "complete", "complete"]


@pytest.mark.long
def test_subscribers_get_the_written_pixels_and_a_stuck_one_holds_nothing_up(
    small_rig, cluster, tmp_path
):
    out, got = tmp_path / "out", []
    stuck = subscribe(cluster.address, timeout=120)
    keen = threading.Thread(
        target=lambda: got.extend(subscribe(cluster.address, views=["back"], timeout=120))
    )
    keen.start()
    cluster.start(
        "run", "run", small_rig, "--out", out, "--listen", cluster.address, "--pace", "--rate", 10
    )
    assert set(next(stuck).views) == {"front", "back"}
    assert cluster.wait("run") == 0
    keen.join()
    stuck.close()
    assert len(got) >= 8 and [each.frame for each in got] == sorted({each.frame for each in got})
    for each in got:
        assert list(each.views) == ["back"] and each.status == "complete"
        assert np.array_equal(each.views["back"] / 65535, read_view(out, "back", each.frame)[0])


def test_record_alone_keeps_every_frame(own_rig, tmp_path):
    script(own_rig, front="frames = 99, pause = 0", back="frames = 99, pause = 0, late = 1")
    done = rigpipe("record", own_rig, "--out", tmp_path / "tape", "--frames", 5)
    assert done.returncode == 0 and done.stdout.count("5 frames recorded") == 2
    assert (
        rigpipe("run", tmp_path / "tape", "--out", tmp_path / "out", "--frames", "1:").returncode
        == 0
    )
    assert statuses(tmp_path / "out") == ["complete"] * 4


@pytest.mark.long
def test_a_recording_with_a_dead_camera_replays_as_partial_sets(own_rig, tmp_path):
    script(own_rig, front="frames = 3", back="frames = 0")
    assert rigpipe("record", own_rig, "--out", tmp_path / "tape").returncode == 0
    assert rigpipe("run", tmp_path / "tape", "--out", tmp_path / "out").returncode == 0
    assert statuses(tmp_path / "out") == ["partial"] * 3
