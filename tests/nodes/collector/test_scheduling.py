"""The collector's and ingests' decisions, driven through random histories with no socket."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigpipe.nodes.collector.scheduler import MAX_ATTEMPTS, Scheduler
from rigpipe.nodes.collector.tracker import SetTracker, TrackedSet
from rigpipe.nodes.ingest.buffer import FrameBuffer
from rigpipe.nodes.wire.messages import Release

from rigpipe import Fault, FrameInfo, RawFrame
from rigpipe.pipeline.canvases import Canvases
from rigpipe.pipeline.set_work import SetWork
from rigpipe.render.task import TaskInput
from rigpipe.render.view.task import ViewTask
from rigpipe.sync.sets import FrameRef, FrameSet
from rigpipe.tiling.cache import TileEntry
from tests.rendering import job_of

INFO = FrameInfo("RGGB", (0, 0, 0, 0), 255)
seeds = st.integers(0, 10**9)


def task_of(frame, tile, *other_tiles):
    entries = [
        TileEntry((), bytes([n]), (0, 0, 2, 2), 1, None, 0, None) for n in (tile, *other_tiles)
    ]
    inputs = tuple(TaskInput("a", "a", frame, e, None) for e in entries)
    return ViewTask(inputs, None, frame=frame, number=tile)


def always(task):
    return True


def pool_of(scheduler, *names, credit=2):
    for name in names:
        scheduler.join(name)
        scheduler.add_credit(name, credit, 8)


@settings(max_examples=300)
@given(seeds)
def test_whatever_workers_do_each_tile_ends_once_and_nobody_gets_more_than_they_asked_for(seed):
    dice, scheduler, now = random.Random(seed), Scheduler(), 0.0
    tasks = [task_of(frame, tile) for frame in range(4) for tile in range(4)]
    for task in tasks:
        scheduler.add(task)
    held, ended, cancelled, deaths = {}, Counter(), set(), Counter()
    for step in range(400):
        calm, now = step >= 150, now + dice.choice([0.01, 0.2, 3])
        if len(held) < 3:
            held[name := str(step).encode()] = []
            pool_of(scheduler, name)
        for assignment in scheduler.assign(
            now, lambda task, calm=calm: calm or dice.random() < 0.8
        ):
            assert assignment.task not in ended and assignment.task not in cancelled
            held[assignment.worker].append(assignment)
            assert len(held[assignment.worker]) <= 2
        name = dice.choice(list(held))
        act = (
            "finish"
            if calm
            else dice.choice(["finish", "start", "start", "decline", "die", "idle"])
        )
        if act == "die":
            deaths.update(assignment.task for assignment in held.pop(name) if assignment.started)
            scheduler.leave(name, now)
        elif held[name] and act == "start":
            held[name][0].started = True
        elif held[name] and act == "decline":
            scheduler.decline(held[name].pop(), now, None)
        elif held[name] and act == "finish" and (task := scheduler.finish(held[name].pop(0), now)):
            ended[task] += 1
        while scheduler.failed:
            task, _ = scheduler.failed.pop()
            assert deaths[task] >= MAX_ATTEMPTS
            ended[task] += 1
        if step == seed % 200:
            cancelled = {task for task in tasks if task.frame == 2 and task not in ended}
            scheduler.cancel(cancelled.__contains__)
    assert ended == Counter(set(tasks) - cancelled) and scheduler.queued == 0


def test_an_idle_worker_doubles_an_overdue_tile_and_the_loser_is_harmless():
    scheduler = Scheduler()
    scheduler.add(task_of(0, 0))
    pool_of(scheduler, b"slow")
    (first,) = scheduler.assign(0, always)
    pool_of(scheduler, b"quick")
    assert not list(scheduler.assign(0.1, always))
    (second,) = scheduler.assign(60, always)
    assert second.worker == b"quick" and scheduler.finish(second, 61) == task_of(0, 0)
    assert scheduler.revoked == [first] and scheduler.finish(first, 62) is None


def test_older_frames_go_first_and_tiles_return_to_the_worker_that_has_their_tables():
    scheduler = Scheduler()
    pool_of(scheduler, b"a", b"b", credit=1)
    for task in (task_of(1, 0), task_of(1, 1), task_of(0, 1), task_of(0, 0)):
        scheduler.add(task)
    first, second = scheduler.assign(0, always)
    assert (first.task, second.task) == (task_of(0, 0), task_of(0, 1))
    scheduler.finish(second, 0)
    assert [assignment.task for assignment in scheduler.assign(0, always)] == [task_of(1, 1)]


def test_a_worker_is_preferred_only_for_a_task_whose_every_input_it_has_tables_for():
    scheduler = Scheduler()
    pool_of(scheduler, b"a", credit=1)
    scheduler.add(task_of(0, 1, 2))
    (first,) = scheduler.assign(0, always)
    scheduler.finish(first, 0)
    for task in (task_of(1, 1, 3), task_of(1, 2, 1)):
        scheduler.add(task)
    assert [each.task.number for each in scheduler.assign(0, always)] == [2]


@pytest.fixture(scope="module")
def job(small_rig):
    return job_of(small_rig)


@settings(max_examples=100)
@given(seed=seeds)
def test_every_set_reaches_the_manifest_once_in_order_and_a_dropped_one_has_no_view(job, seed):
    dice, tracker, finished, tasks = random.Random(seed), SetTracker(), [], []
    for step in range(200):
        if step < 60:
            cameras = dice.choice([("front", "back")] * 2 + [("front",)])
            result = job.new_result(FrameSet(step, dict.fromkeys(cameras, FrameRef(step))))
            result.infos = dict.fromkeys(cameras, INFO)
            tracker.add(TrackedSet(result, step, step))
        list(tracker.drop_stale(step - 3, "behind"))
        tracker.start(2, lambda tracked: SetWork(job, tracked.result, Canvases()))
        assert len(tracker.active) <= 2 and len(tracker.waiting) <= 4
        for tracked in tracker.active.values():
            tasks += [(tracked, task) for task in tracked.work.ready()]
            tracked.work.finished()
        for tracked, task in [each for each in tasks if dice.random() < 0.6]:
            tasks.remove((tracked, task))
            if dice.random() < 0.05:
                tracked.fail(task.camera, "bad")
            else:
                tracked.work.accept(task, np.zeros(*task.result_type))
        if tracker.open and dice.random() < 0.05:
            tracker.abandon(dice.choice(list(tracker.open.values())), "stopped")
        for tracked in tracker.finished():
            finished.append(tracked.result)
            tracker.commit(tracked)
    assert [result.set.frame for result in finished] == list(range(60)) and not tracker.open
    for result in finished:
        assert (result.status == "complete") == (len(result.written) == 2)
        assert not (result.dropped and result.written)
        assert (result.record([])["reason"] is None) == (result.status == "complete")


@given(seeds)
def test_an_ingests_buffer_is_bounded_and_tells_of_every_frame_until_it_is_committed(seed):
    dice, buffer = random.Random(seed), FrameBuffer(session=5, max_bytes=600)
    frame, told, committed = RawFrame(np.zeros((10, 10), np.uint8), INFO, 1), {}, -1
    for _ in range(150):
        buffer.add(frame if dice.random() < 0.9 else Fault("torn", True, 1))
        assert buffer.counts.held_bytes <= 600
        if dice.random() < 0.1:
            buffer.resend()
            told = {}
        for note in buffer.events():
            assert note.index not in told and note.index > committed
            assert (buffer.samples(note.index) is not None) == (note.info is not None)
            told[note.index] = note
        if dice.random() < 0.2:
            buffer.release(Release(indexes=(dice.choice(list(told)),)))
        if dice.random() < 0.15:
            buffer.release(Release(committed=(committed := dice.choice(list(told)))))
            told = {index: note for index, note in told.items() if index > committed}
        buffer.release(Release(committed=6 << 32))  # of another session
        assert buffer.uncommitted == len(told)


def test_a_buffer_keeps_only_the_last_neighbours_and_still_has_room():
    buffer, info = FrameBuffer(0, max_bytes=1), FrameInfo("RGGB", (0, 0, 0, 0), 4095)
    buffer.neighbors = 6
    for index in range(20):
        assert buffer.has_room
        buffer.add(RawFrame(np.ones((4, 4), np.uint16), info))
        buffer.release(Release(committed=index))
    assert [n for n in range(20) if buffer.samples(n) is not None] == [*range(14, 20)]
    assert buffer.counts.held_bytes == 6 * 32
