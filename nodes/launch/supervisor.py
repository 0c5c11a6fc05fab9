"""Starts a machine's nodes, restarts those that die, and leaves none behind."""

import contextlib
import logging
import math
import os
import select
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..telemetry.status import EXIT_BAD_INPUT, EXIT_CRASH, EXIT_FAILED_FRAMES, EXIT_INTERRUPTED
from .process import on_stop_signals
from .spawning import can_fork, fork_node, spawn_node

log = logging.getLogger(__name__)

_STEADY_SECONDS = 30.0
_MAX_DELAY = 2.0
_MAX_SLEEP = 1.0
# A bug shows as a traceback every time. A bad tile can crash a worker often, and the run go on.
_MAX_TRACEBACKS, _MAX_CRASHES = 3, 50
_CRASH_SIGNALS = (signal.SIGSEGV, signal.SIGILL, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE)
_CLOSING_SECONDS, _TERMINATING_SECONDS = 10.0, 5.0


@dataclass(frozen=True)
class NodeCommand:
    name: str
    arguments: Sequence[str]  # of `rigpipe`
    first_start: Sequence[str] = ()  # more, left out when it is restarted

    @property
    def kind(self) -> str:
        return self.arguments[0]


@dataclass
class _NodeProcess:
    node: NodeCommand
    pid: int | None = None
    began: float = 0.0
    start_at: float | None = 0.0  # None while it runs, and once it is done
    deaths: int = 0
    tracebacks: int = 0
    crashes: int = 0
    status: int | None = None


class Supervisor:
    """Runs nodes as child processes.

    With `owns_run`, any stop signal ends a live run; otherwise only Ctrl-C does.
    """

    def __init__(self, nodes: Sequence[NodeCommand], owns_run: bool) -> None:
        self._children = [_NodeProcess(node) for node in nodes]
        self._owns_run = owns_run
        self._signals: list[int] = []

    @property
    def _collector(self) -> _NodeProcess | None:
        return next(iter(self._of_kind("collector")), None)

    def run(self, preload: Callable[[str], None] = lambda kind: None) -> int:
        """Runs the nodes, and returns the exit status.

        Before each is forked, `preload` may load what its kind needs. Later nodes inherit that too.
        """
        on_stop_signals(self._signals.append)
        with self._pipes():
            try:
                # Workers come last, so that the others do not hold Numba.
                for child in sorted(self._children, key=lambda each: each.node.kind == "worker"):
                    if can_fork():
                        preload(child.node.kind)
                    self._start(child, fork=can_fork())
                status = self._watch()
                if status in (0, EXIT_FAILED_FRAMES):  # an ingest may be closing its recording
                    self._wait_for(self._of_kind("ingest"), _CLOSING_SECONDS)
            finally:
                self._end_all()
        failed = any(child.status == EXIT_FAILED_FRAMES for child in self._children)
        return status or (EXIT_FAILED_FRAMES if failed else 0)

    @contextlib.contextmanager
    def _pipes(self) -> Iterator[None]:
        """Opens the pipe that ties the nodes to this process, and one that every signal wakes."""
        self._pipe, held = os.pipe()
        self._woken, waking = os.pipe()
        self._private = held, self._woken, waking
        os.set_blocking(waking, False)
        wakeup = signal.set_wakeup_fd(waking, warn_on_full_buffer=False)
        handler = signal.signal(signal.SIGCHLD, lambda *_: None)
        try:
            yield
        finally:
            signal.signal(signal.SIGCHLD, handler)
            signal.set_wakeup_fd(wakeup)
            for descriptor in (self._pipe, *self._private):
                os.close(descriptor)

    def _watch(self) -> int:
        while not self._signals:
            for child in self._children:
                if child.start_at is not None and time.monotonic() >= child.start_at:
                    self._start(child)
                elif self._has_exited(child) and (status := self._on_exit(child)) is not None:
                    return status
            starts = [child.start_at for child in self._children if child.start_at is not None]
            if not starts and all(child.pid is None for child in self._children):
                return 0
            self._sleep(min(starts, default=math.inf))
        return self._interrupt()

    def _sleep(self, until: float) -> None:
        """Waits for a signal, such as a node's exit sends, or until that time."""
        poll = select.poll()
        poll.register(self._woken, select.POLLIN)
        if poll.poll(1000 * min(max(until - time.monotonic(), 0), _MAX_SLEEP)):
            os.read(self._woken, 4096)

    def _start(self, child: _NodeProcess, fork: bool = False) -> None:
        kind, *rest = child.node.arguments
        arguments = [kind, *(() if child.deaths else child.node.first_start), *rest]
        if fork:
            child.pid = fork_node(arguments, self._pipe, kind == "ingest", self._private)
        else:
            child.pid = spawn_node(arguments, self._pipe, kind == "ingest")
        child.began, child.start_at, child.status = time.monotonic(), None, None

    def _has_exited(self, child: _NodeProcess, wait: bool = False) -> bool:
        if child.pid is None:
            return False
        pid, status = os.waitpid(child.pid, 0 if wait else os.WNOHANG)
        if pid:
            child.status, child.pid = os.waitstatus_to_exitcode(status), None
        return bool(pid)

    def _on_exit(self, child: _NodeProcess) -> int | None:
        """Schedules a dead node's restart, or returns the run's exit status if it is over."""
        status = child.status or 0
        if status == EXIT_FAILED_FRAMES and child.node.kind == "worker":
            status = EXIT_CRASH  # no worker ends so, but OpenBLAS does when it gets no memory
        finished = status in (0, EXIT_FAILED_FRAMES)
        if status == EXIT_BAD_INPUT:
            self._close_collector(signal.SIGTERM)
            return status
        if finished:
            return status if child is self._collector else None
        if time.monotonic() - child.began > _STEADY_SECONDS:
            child.deaths = child.tracebacks = child.crashes = 0
        child.deaths += 1
        child.tracebacks += status == EXIT_CRASH
        child.crashes += -status in _CRASH_SIGNALS
        how = signal.strsignal(-status) if status < 0 else f"exit status {child.status}"
        if child.tracebacks >= _MAX_TRACEBACKS or child.crashes >= _MAX_CRASHES:
            log.error("%s keeps dying (%s): giving up", child.node.name, how)
            self._close_collector(signal.SIGTERM)
            return EXIT_FAILED_FRAMES
        log.warning("%s died (%s): starting it again", child.node.name, how)
        child.start_at = time.monotonic() + min(0.1 * (child.deaths - 1), _MAX_DELAY)
        if child is self._collector:  # it may have dismissed some just before
            for other in self._children:
                if other.pid is None and other.start_at is None:
                    other.start_at = 0.0
        return None

    def _interrupt(self) -> int:
        first = self._signals.pop(0)
        self._close_collector(signal.SIGINT if self._owns_run or first == signal.SIGINT else first)
        status = self._collector.status if self._collector else None
        return status if status in (0, EXIT_FAILED_FRAMES) else EXIT_INTERRUPTED

    def _close_collector(self, number: int) -> None:
        if self._collector:
            self._signal(self._collector, number)
            self._wait_for([self._collector], math.inf)  # it may be closing hours of video

    def _end_all(self) -> None:
        self._signals.clear()
        for child in self._children:
            self._signal(child, signal.SIGTERM)
        self._wait_for(self._children, _TERMINATING_SECONDS)
        for child in self._children:
            self._signal(child, signal.SIGKILL)
            self._has_exited(child, wait=True)

    def _wait_for(self, children: Sequence[_NodeProcess], seconds: float) -> None:
        """Waits for these nodes to exit, until the time is up or another signal comes."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self._signals:
            if all(child.pid is None or self._has_exited(child) for child in children):
                return
            self._sleep(deadline)

    def _of_kind(self, kind: str) -> list[_NodeProcess]:
        return [child for child in self._children if child.node.kind == kind]

    def _signal(self, child: _NodeProcess, number: int) -> None:
        if child.pid is not None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(child.pid, number)
                os.kill(child.pid, signal.SIGCONT)  # a frozen one could not handle it
