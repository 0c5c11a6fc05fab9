"""Hands a replay's sets to Dask, a bounded number at a time, and keeps the manifest."""

import logging
import secrets
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import distributed
from distributed.comm.core import CommClosedError

import rigpipe
from rigpipe.core.errors import InputError
from rigpipe.core.names import locate
from rigpipe.output.sink import Picture
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.settings import RunSettings, check_run
from rigpipe.render.identity import rendering_id
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import fingerprint
from rigpipe.sync.sets import FrameSet, SetResult

from ..telemetry.progress import Progress
from ..telemetry.stats import RunStats
from ..telemetry.status import RunStatus
from .task import DaskRun, render_set

log = logging.getLogger(__name__)

_SETS_PER_THREAD = 2
_CONNECT_SECONDS = 10


def run_on_dask(
    path: Path,
    source: Path | None,
    out: Path,
    settings: RunSettings,
    open_output: Callable[[Rig, Path, Callable[[str], None]], RunOutput],
    address: str,
    workers: int,
) -> int:
    """Replays the rig at `path` on the cluster at `address`. Returns the exit status."""
    rig = Rig.load(path, source)
    if check_run(rig, settings)[0].source.live:
        raise InputError(f"{path}: Dask replays stored frames only. Record the rig first.")
    progress = Progress()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        output = stack.enter_context(closing(open_output(rig, out, progress.print)))
        job = output.job
        run = DaskRun(
            secrets.token_hex(8),
            path.absolute(),
            source and locate(str(source), Path.cwd()),
            fingerprint(rig),
            rendering_id(settings.render.method),
            job.settings,
            out.absolute(),
            frozenset().union(*(sink.wanted for sink in output.sinks)),
        )
        stats, ended = RunStats(list(job.sensor_of), output.kept), False
        with closing(job.open_reader()) as reader:
            planned = job.plan(reader)
        client = stack.enter_context(_connect(address, workers))

        def report(waiting_for: str | None) -> None:
            rate = stats.rate.per_second(time.monotonic())
            progress.update(RunStatus(stats.sets, len(planned), rate, None, waiting_for, (), ()))

        try:
            for item in _in_order(client, run, job, output.resume_stored(planned)):
                if isinstance(item, tuple):
                    output.write(*item)
                    stats.committed(item[0], time.monotonic())
                report(item if isinstance(item, str) else None)
            ended = True
        except KeyboardInterrupt:
            pass
    return progress.summarize(stats, out, output.summary(), ended)


@contextmanager
def _connect(address: str, workers: int) -> Iterator[Any]:
    dask: Any = distributed
    for name in ("distributed", "distributed.client"):  # they log a lost connection's tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        target = address
        if address.lower() == "local":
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
        try:
            yield client
        except Exception as error:
            # Which error comes depends on the call that was under way.
            lost = isinstance(error, distributed.CancelledError | CommClosedError | ConnectionError)
            if isinstance(error, InputError) or (client.status == "running" and not lost):
                raise
            raise InputError(
                f"--dask {address}: the scheduler went away. The finished sets are kept: start it "
                "again, and run the same command to go on."
            ) from None


def _in_order(
    client: Any, run: DaskRun, job: Job, sets: list[FrameSet]
) -> Iterator[tuple[SetResult, dict[str, Picture]] | str | None]:
    """Yields each set's result in turn and, while there is none, what it waits for."""
    pending, in_flight = deque(sets), deque[tuple[FrameSet, Any]]()
    while pending or in_flight:
        threads = sum(client.nthreads().values())
        while pending and len(in_flight) < max(1, threads) * _SETS_PER_THREAD:
            each = pending.popleft()
            key = f"rigpipe-{run.token}-{each.frame}"
            in_flight.append(
                (each, client.submit(render_set, run, each, key=key, priority=-each.frame))
            )
        frame_set, future = in_flight[0]
        try:
            distributed.wait(future, timeout=0.5)  # type: ignore[no-untyped-call]
        except TimeoutError:
            yield None if threads else "a Dask worker"
            continue
        in_flight.popleft()
        yield _result(job, frame_set, future)


def _result(job: Job, frame_set: FrameSet, future: Any) -> tuple[SetResult, dict[str, Picture]]:
    try:
        made: tuple[SetResult, dict[str, Picture]] = future.result()
    except distributed.KilledWorker:
        result = job.new_result(frame_set)
        result.errors = dict.fromkeys(job.sensor_of, "it killed every Dask worker that tried it")
        return result, {}
    except ImportError as error:
        raise InputError(
            f"a Dask worker cannot load rigpipe ({error}). Install rigpipe {rigpipe.__version__} "
            "on every worker."
        ) from None
    return made
