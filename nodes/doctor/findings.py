"""Prints the doctor's report."""

from collections.abc import Iterator
from contextlib import contextmanager

from rigpipe.core.errors import InputError

from ..telemetry.status import EXIT_BAD_INPUT


class Findings:
    exit_status = 0

    def ok(self, text: str) -> None:
        print(f"ok       {text}", flush=True)

    def note(self, text: str) -> None:
        print(f"note     {text}", flush=True)

    def warn(self, text: str) -> None:
        print(f"warning  {text}", flush=True)

    def fault(self, text: str) -> None:
        self.exit_status = EXIT_BAD_INPUT
        print(f"FAULT    {text}", flush=True)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Reports an InputError in the block as a fault, so that the later checks still run."""
        try:
            yield
        except InputError as error:
            self.fault(str(error))
