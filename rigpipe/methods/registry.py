"""Lists the methods by name. Flags, messages and `Rectifier` all take their choices from here."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from rigpipe.core.errors import InputError

if TYPE_CHECKING:
    from rigpipe.methods.base import Method


# Each imports its method only when called: the command line starts without numpy and Numba.
def _learned(name: str, settings: Mapping[str, Any]) -> "Method":
    from rigpipe.methods.learned.method import LearnedMethod

    return LearnedMethod(name)


def _realtime(name: str, settings: Mapping[str, Any]) -> "Method":
    from rigpipe.methods.realtime.method import RealtimeMethod

    return RealtimeMethod()


def _paper(name: str, settings: Mapping[str, Any]) -> "Method":
    from rigpipe.methods.paper import Paper

    return Paper.from_table(settings, name)


_FACTORIES: dict[str, Callable[[str, Mapping[str, Any]], "Method"]] = {
    "fast": _learned,
    "best": _learned,
    "paper": _paper,
    "realtime": _realtime,
}
METHOD_NAMES = tuple(_FACTORIES)
if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[METHOD_NAMES]


def get_method(name: str, settings: Mapping[str, Any] | None = None) -> "Method":
    """Returns the method of that name. `settings` is the rig file's [paper] table."""
    if name not in METHOD_NAMES:
        raise InputError(f"method is {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    return _FACTORIES[name](name, settings or {})
