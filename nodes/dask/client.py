"""Hands a replay's sets to Dask, a bounded number at a time, and keeps the manifest."""

import logging
import secrets
import signal
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import distributed

import rigpipe
from rigpipe.core.arrays import Array
from rigpipe.core.atomic import remove_unfinished
from rigpipe.core.errors import InputError
from rigpipe.pipeline.destination import RunOutput
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.preflight import check_run
from rigpipe.pipeline.sets import FrameSet, SetResult
from rigpipe.pipeline.settings import RunSettings
from rigpipe.pipeline.whole_sets import plan_stored
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint

from ..telemetry.progress import Progress
from ..telemetry.stats import Tally
from ..telemetry.status import RunStatus, exit_status
from .task import Order, render_set

log = logging.getLogger(__name__)

_SETS_PER_THREAD = 2
_CONNECT_SECONDS = 10


def run_on_dask(
    path: Path, out: Path, settings: RunSettings, overwrite: bool, address: str, workers: int
) -> int:
    """Returns the exit status."""
    rig = Rig.load(path)
    if check_run(rig, settings)[0].source.live:
        raise InputError(f"{path}: Dask replays stored frames only. Record the rig first.")
    job, progress = Job(rig, settings), Progress()
    order = Order(
        secrets.token_hex(8), path.absolute(), fingerprint(rig), job.settings, out.absolute()
    )
    tally, ended = Tally(list(job.sensor_of)), False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        destination = RunOutput(job, out, overwrite)
        stack.callback(destination.close)
        job.prepare(progress.say)
        planned = plan_stored(job)
        client = stack.enter_context(_connect(address, workers))

        def report(waiting_for: str | None) -> None:
            now, sets = time.monotonic(), tally.with_kept(destination.kept)
            rate = tally.rate.per_second(now)
            progress.update(RunStatus(sets, len(planned), rate, None, waiting_for, (), ()))

        try:
            for answer in _in_order(client, order, job, destination.resume_stored(planned)):
                if isinstance(answer, tuple):
                    destination.finish(*answer)
                    tally.settled(answer[0], time.monotonic())
                report(answer if isinstance(answer, str) else None)
            ended = True
            for view in rig.views:  # a worker that was killed may have left a draft
                remove_unfinished(out / view.name)
        except KeyboardInterrupt:
            pass
    sets = tally.with_kept(destination.kept)
    progress.summarize(sets, destination.kept.total(), out, ended)
    return exit_status(ended, sets["failed"])


@contextmanager
def _connect(address: str, workers: int) -> Iterator[Any]:
    dask: Any = distributed
    with ExitStack() as stack:
        target = address
        if address == "local":
            cluster = dask.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.CRITICAL,
            )
            target = stack.enter_context(cluster)
        try:
            client = stack.enter_context(dask.Client(target, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"--dask {address}: no scheduler answers there ({error}). Give its address, such "
                "as tcp://HOST:8786, or local."
            ) from None
        yield client


def _in_order(
    client: Any, order: Order, job: Job, sets: list[FrameSet]
) -> Iterator[tuple[SetResult, dict[str, Array]] | str | None]:
    """Each set's result in turn and, while there is none, what it waits for."""
    pending, flying = deque(sets), deque[tuple[FrameSet, Any]]()
    while pending or flying:
        threads = sum(client.nthreads().values())
        while pending and len(flying) < max(1, threads) * _SETS_PER_THREAD:
            each = pending.popleft()
            key = f"rigpipe-{order.token}-{each.frame}"
            flying.append(
                (each, client.submit(render_set, order, each, key=key, priority=-each.frame))
            )
        frame_set, future = flying[0]
        try:
            distributed.wait(future, timeout=0.5)  # type: ignore[no-untyped-call]
        except TimeoutError:
            yield None if threads else "a Dask worker"
            continue
        except distributed.CancelledError:
            raise InputError(
                "the Dask scheduler went away. Run the same command to go on."
            ) from None
        flying.popleft()
        yield _result(job, frame_set, future)


def _result(job: Job, frame_set: FrameSet, future: Any) -> tuple[SetResult, dict[str, Array]]:
    try:
        result: tuple[SetResult, dict[str, Array]] = future.result()
    except distributed.KilledWorker:
        outcome = job.outcome(frame_set)
        outcome.errors = dict.fromkeys(job.sensor_of, "it killed every Dask worker that tried it")
        return outcome, {}
    except ImportError as error:
        raise InputError(
            f"a Dask worker cannot load rigpipe ({error}). Install rigpipe {rigpipe.__version__} "
            "on every worker."
        ) from None
    return result
