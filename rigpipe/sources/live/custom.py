"""Loads users' own sources, written in Python, and checks what they yield."""

import copy
import importlib
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Settings, suggest
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault, Source
from rigpipe.sources.checks import checked_fault, checked_frame
from rigpipe.sources.spec import SourceSpec


def _names_a_factory(text: str) -> str:
    module, _, factory = text.partition(":")
    if module.endswith(".py") or not all(map(str.isidentifier, f"{module}.{factory}".split("."))):
        raise ValueError('should be "module:factory", such as "camera:Camera" for camera.py')
    return text


class PythonTable(Settings):
    python: Annotated[str, AfterValidator(_names_a_factory)]
    options: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class PythonSpec(SourceSpec):
    table: PythonTable = field(hash=False)
    folder: Path

    def describe(self) -> str:
        return f"the Python source {self.table.python}"

    def check(self) -> str:
        self._load()
        return f"{self.describe()}, which imports and takes its options"

    def open_live(self) -> Source:
        factory = self._load()
        try:
            source = factory(**copy.deepcopy(self.table.options))
        except Exception as error:
            raise self.wrap_error(error) from error
        if not callable(getattr(source, "frames", None)):
            raise self.error(
                f"{self.table.python} returned a {type(source).__name__}. "
                "Return an object with a frames(stop) method."
            )
        return _CheckedSource(source, self)

    def wrap_error(self, error: Exception) -> InputError:
        """Turns an exception from the user's code into an error that names its line."""
        stack = traceback.extract_tb(error.__traceback__)[1:]
        own = [call for call in stack if call.filename.startswith(str(self.folder))] or stack
        known = own and not own[-1].filename.startswith("<")
        place = f" ({own[-1].filename}, line {own[-1].lineno})" if known else ""
        return self.error(f"{self.table.python} raised {type(error).__name__}: {error}{place}")

    def _load(self) -> Callable[..., Any]:
        module, _, name = self.table.python.partition(":")
        # Last on the path, so that a stray file beside the rig replaces no library.
        if str(self.folder) not in sys.path:
            sys.path.append(str(self.folder))
        importlib.invalidate_caches()
        try:
            found: Any = importlib.import_module(module)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name == module:
                raise self.error(
                    f'there is no module "{module}". Put {module}.py in {self.folder}, '
                    "or install it."
                ) from None
            raise self.wrap_error(error) from error
        origin = getattr(found, "__file__", module)
        for part in name.split("."):
            if not hasattr(found, part):
                public = [each for each in dir(found) if not each.startswith("_")]
                raise self.error(f'{origin} has no "{part}". {suggest(part, public)}')
            found = getattr(found, part)
        try:
            inspect.signature(found).bind(**self.table.options)
        except TypeError as error:
            raise self.error(
                f"{self.table.python} cannot be called with these options: {error}."
            ) from None
        except ValueError:  # compiled code may not tell its signature
            pass
        factory: Callable[..., Any] = found
        return factory


class _CheckedSource:
    """Lets nothing through that the pipeline could not use."""

    def __init__(self, source: Source, spec: PythonSpec) -> None:
        self._source = source
        self._spec = spec

    def frames(self, stop: threading.Event) -> Iterator[RawFrame | Fault]:
        worked = False
        for item in self._items(stop):
            check = checked_fault if isinstance(item, Fault) else checked_frame
            try:
                checked = check(item, self._spec.table.python)
            except InputError as error:
                if not worked:  # a mistake in the code, and not one bad frame
                    raise self._spec.error(str(error)) from None
                checked = Fault(str(error), lost_frame=True)
            worked |= isinstance(checked, RawFrame)
            yield checked
            if stop.is_set():
                return

    def _items(self, stop: threading.Event) -> Iterator[Any]:
        try:
            yield from self._source.frames(stop)
        except Exception as error:
            raise self._spec.wrap_error(error) from error
