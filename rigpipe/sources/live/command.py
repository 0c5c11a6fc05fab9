"""Reads headerless frames from a program's standard output, and restarts it when it ends."""

import os
import shlex
import shutil
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from rigpipe.core.settings import Settings
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault, Source
from rigpipe.sources.live.capture_process import CaptureProcess
from rigpipe.sources.live.pipe import PipeReader
from rigpipe.sources.spec import Argument, Seconds, SourceSpec, retry_delay

_EXAMPLE = '["rpicam-raw", "-t", "0", "-o", "-"]'


def _as_arguments(value: object) -> object:
    if not isinstance(value, list | tuple):
        raise ValueError(f"should be a list of arguments and no shell line, such as {_EXAMPLE}")
    return [str(item) if type(item) in (int, float) else item for item in value]


class CommandTable(Settings):
    command: Annotated[tuple[Argument, ...], BeforeValidator(_as_arguments), Field(min_length=1)]
    restart: bool = True
    timeout: Seconds = 10.0


@dataclass(frozen=True, kw_only=True)
class CommandSpec(SourceSpec):
    layout: Layout
    table: CommandTable
    folder: Path

    def describe(self) -> str:
        return f"the command {shlex.join(self.table.command)}"

    def check(self) -> str:
        program = self.table.command[0]
        if found := shutil.which(self.folder / program if os.sep in program else program):
            return f"the program {found}, {self.layout.frame_bytes} bytes a frame"
        if os.path.isfile(self.folder / program):
            advice = f'Make it executable, and name it as "{os.path.join(".", program)}".'
        elif " " in program:
            advice = f"Give each argument its own quotes, as in {_EXAMPLE}."
        else:
            advice = "Install it, or give its path."
        raise self.error(f'there is no program "{program}" to run. {advice}')

    def open_live(self) -> Source:
        self.check()
        return _CommandSource(self)


class _CommandSource:
    def __init__(self, spec: CommandSpec) -> None:
        self._spec = spec
        self._table = spec.table
        self._program = spec.table.command[0]

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        delay, ran_before = 0.0, False
        while not stop.is_set():
            try:
                process = CaptureProcess(self._table.command, self._spec.folder)
            except OSError as error:
                ending, count = f"{self._program} cannot be started: {error.strerror}.", 0
                if not ran_before:
                    raise self._spec.error(f"{ending} Try it by hand.") from None
            else:
                ran_before = True
                try:
                    reader = PipeReader(process.output.fileno(), self._spec.layout, self._program)
                    timeout = self._table.timeout if self._table.restart else None
                    yield from reader.frames(stop, timeout)
                    status = None if reader.stalled or stop.is_set() else process.wait()
                finally:
                    process.close()
                ending, count = self._describe_ending(process, reader, status), reader.count
            if stop.is_set():
                return
            if not self._table.restart:
                if not count:
                    raise self._spec.error(f"no frame came: {ending}")
                if status:
                    yield Fault(ending)
                return
            delay = retry_delay(delay, worked=count > 0)
            yield Fault(f"{ending} Starting it again in {delay:g} s.")
            stop.wait(delay)

    def _describe_ending(
        self, process: CaptureProcess, reader: PipeReader, status: int | None
    ) -> str:
        if reader.stalled:
            how = f"sent nothing for {self._table.timeout:g} s"
        elif status is None:
            how = "closed its output"
        elif status < 0:
            how = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        else:
            how = f"ended with status {status}"
        tail = process.stderr_tail()
        return f"{self._program} {how}." + (f' It said: "{tail}".' if tail else "")
