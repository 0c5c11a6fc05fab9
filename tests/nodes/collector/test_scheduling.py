"""The collector's and ingests' decisions, driven through random histories with no socket."""

import random
from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from rigpipe.nodes.collector.scheduler import MAX_STRIKES, Scheduler, Task
from rigpipe.nodes.collector.tracker import SetTracker, Work
from rigpipe.nodes.ingest.buffer import FrameBuffer
from rigpipe.nodes.wire.messages import Release

from rigpipe import Fault, FrameInfo, RawFrame
from rigpipe.pipeline.sets import FrameRef, FrameSet, SetResult

INFO = FrameInfo("RGGB", (0, 0, 0, 0), 255)
seeds = st.integers(0, 10**9)


def always(task):
    return True


def pool_of(dispatcher, *names, credit=2):
    for name in names:
        dispatcher.join(name)
        dispatcher.ask(name, credit, 8)


@settings(max_examples=300)
@given(seeds)
def test_whatever_workers_do_each_tile_ends_once_and_nobody_gets_more_than_they_asked_for(seed):
    dice, dispatcher, now = random.Random(seed), Scheduler(), 0.0
    tasks = [Task(frame, 0, tile) for frame in range(4) for tile in range(4)]
    for task in tasks:
        dispatcher.add(task)
    held, ended, cancelled, deaths = {}, Counter(), set(), Counter()
    for step in range(400):
        calm, now = step >= 150, now + dice.choice([0.01, 0.2, 3])
        if len(held) < 3:
            held[name := str(step).encode()] = []
            pool_of(dispatcher, name)
        for grant in dispatcher.assign(now, lambda task, calm=calm: calm or dice.random() < 0.8):
            assert grant.task not in ended and grant.task not in cancelled
            held[grant.worker].append(grant)
            assert len(held[grant.worker]) <= 2
        name = dice.choice(list(held))
        act = (
            "finish"
            if calm
            else dice.choice(["finish", "start", "start", "decline", "die", "idle"])
        )
        if act == "die":
            deaths.update(grant.task for grant in held.pop(name) if grant.started)
            dispatcher.leave(name, now)
        elif held[name] and act == "start":
            held[name][0].started = True
        elif held[name] and act == "decline":
            dispatcher.decline(held[name].pop(), now, None)
        elif held[name] and act == "finish" and (task := dispatcher.finish(held[name].pop(0), now)):
            ended[task] += 1
        while dispatcher.failed:
            task, _ = dispatcher.failed.pop()
            assert deaths[task] >= MAX_STRIKES
            ended[task] += 1
        if step == seed % 200:
            cancelled = {task for task in tasks if task.frame == 2 and task not in ended}
            dispatcher.cancel(cancelled.__contains__)
    assert ended == Counter(set(tasks) - cancelled) and dispatcher.queued == 0


def test_an_idle_worker_doubles_an_overdue_tile_and_the_loser_is_harmless():
    dispatcher = Scheduler()
    dispatcher.add(Task(0, 0, 0))
    pool_of(dispatcher, b"slow")
    (first,) = dispatcher.assign(0, always)
    pool_of(dispatcher, b"quick")
    assert not list(dispatcher.assign(0.1, always))
    (second,) = dispatcher.assign(60, always)
    assert second.worker == b"quick" and dispatcher.finish(second, 61) == Task(0, 0, 0)
    assert dispatcher.revoked == [first] and dispatcher.finish(first, 62) is None


def test_older_frames_go_first_and_tiles_return_to_the_worker_that_has_their_tables():
    dispatcher = Scheduler()
    pool_of(dispatcher, b"a", b"b", credit=1)
    for task in (Task(1, 0, 0), Task(1, 0, 1), Task(0, 0, 1), Task(0, 0, 0)):
        dispatcher.add(task)
    first, second = dispatcher.assign(0, always)
    assert (first.task, second.task) == (Task(0, 0, 0), Task(0, 0, 1))
    dispatcher.finish(second, 0)
    assert [grant.task for grant in dispatcher.assign(0, always)] == [Task(1, 0, 1)]


@settings(max_examples=200)
@given(seeds)
def test_every_set_reaches_the_manifest_once_in_order_and_a_dropped_one_has_no_view(seed):
    dice, board, finished = random.Random(seed), SetTracker(), []
    for step in range(200):
        if step < 60:
            members = {camera: FrameRef(step) for camera in dice.choice(["ab", "ab", "a"])}
            outcome = SetResult(
                FrameSet(step, members), {"a": "a", "b": "b"}, dict.fromkeys(members, INFO)
            )
            board.add(Work(outcome, step, step))
        list(board.drop_stale(step - 3, "behind"))
        list(board.start(2, {"a": 2, "b": 1}))
        assert len(board.active) <= 2 and len(board.waiting) <= 4
        for work in list(board.active.values()):
            for camera in list(work.writing):
                board.written(work, camera)
            for camera in list(work.solving):
                if dice.random() < 0.05:
                    board.fail(work, camera, "bad")
                else:
                    work.solving[camera] -= dice.random() < 0.6
            board.solved(work)
        if board.open and dice.random() < 0.05:
            board.abandon(dice.choice(list(board.open.values())), "stopped")
        for work in board.finished():
            finished.append(work.outcome)
            board.settle(work)
    assert [outcome.set.frame for outcome in finished] == list(range(60)) and not board.open
    for outcome in finished:
        assert (outcome.status == "complete") == (len(outcome.written) == 2)
        assert not (outcome.dropped and outcome.written)
        assert (outcome.record([])["reason"] is None) == (outcome.status == "complete")


@given(seeds)
def test_an_ingests_buffer_is_bounded_and_tells_of_every_frame_until_it_is_settled(seed):
    dice, buffer = random.Random(seed), FrameBuffer(session=5, max_bytes=600)
    frame, told, settled = RawFrame(np.zeros((10, 10), np.uint8), INFO, 1), {}, -1
    for _ in range(150):
        buffer.add(frame if dice.random() < 0.9 else Fault("torn", True, 1))
        assert buffer.held_bytes <= 600
        if dice.random() < 0.1:
            buffer.retell()
            told = {}
        for note in buffer.news():
            assert note.index not in told and note.index > settled
            assert (buffer.samples(note.index) is not None) == (note.info is not None)
            told[note.index] = note
        if dice.random() < 0.2:
            buffer.release(Release(indexes=(dice.choice(list(told)),)))
        if dice.random() < 0.15:
            buffer.release(Release(settled=(settled := dice.choice(list(told)))))
            told = {index: note for index, note in told.items() if index > settled}
        buffer.release(Release(settled=6 << 32))  # of another session
        assert buffer.unsettled == len(told)
