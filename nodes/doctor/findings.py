"""The doctor's report, printed as it grows."""

from collections.abc import Iterator
from contextlib import contextmanager

from rigpipe.core.errors import InputError


class Findings:
    def __init__(self) -> None:
        self.faults = 0

    def fine(self, text: str) -> None:
        print(f"ok       {text}", flush=True)

    def note(self, text: str) -> None:
        print(f"note     {text}", flush=True)

    def warn(self, text: str) -> None:
        print(f"warning  {text}", flush=True)

    def fault(self, text: str) -> None:
        self.faults += 1
        print(f"FAULT    {text}", flush=True)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """One fault does not hide the next."""
        try:
            yield
        except InputError as error:
            self.fault(str(error))
