"""Compiles the hot loops with Numba, and shares a first run's compiling among processes.

Numba keeps what it compiles in `__pycache__`. It notices edits only to a kernel's own file, not to
what the kernel calls: delete those folders after editing this package.
"""

import contextlib
import fcntl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import _nrt_python, rtsys  # type: ignore[attr-defined]
from numba.extending import register_jitable

from rigpipe.core.cache import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Kernels make no arrays, so they need not count references to them, which is slow.
_NO_ALLOCATION = {"_nrt": False}
_MAX_WAIT_SECONDS = 20.0


class NotCompiled(Exception):
    """Reports a kernel that is not in the cache, where `cached_only` forbids compiling it."""


class _ThreadMode(threading.local):
    calls: dict[Any, None] | None = None  # while set, kernels note their signatures and do not run
    cached_only = False


_mode = _ThreadMode()


class _CodeCache(FunctionCache):
    """Loads compiled code without first importing Numba's compiler, which takes far longer."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._start_runtime(target_context)
        loaded = cast(Any, self)._load_overload(sig, target_context)
        if loaded is None and _mode.cached_only:
            raise NotCompiled(repr(self))
        return loaded

    def _start_runtime(self, context: Any) -> None:
        cast(Any, rtsys).initialize(context)


class _KernelCache(_CodeCache):
    """Is quicker still, for code that makes no arrays and that only Python calls."""

    def save_overload(self, sig: Any, data: Any) -> None:
        # Its bitcode serves only compiled callers, and is most of the time that a load takes.
        # Numba reads the entry points' names from it, so those stay.
        names = data.fndesc.llvm_func_name, data.fndesc.llvm_cpython_wrapper_name
        stubs = (f'define void @"{name}"() {{ ret void }}' for name in names)
        data.library._shared_module = llvm.parse_assembly("\n".join(stubs))
        cast(Any, super()).save_overload(sig, data)

    def _start_runtime(self, context: Any) -> None:
        _name_runtime_helpers()


@cache
def _name_runtime_helpers() -> None:
    """Tells the linker of Numba's C runtime, which a kernel may name though it never calls it."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def compiler(cache: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Returns a decorator that compiles with Numba and keeps the function's type hints."""

    def decorate(function: _Function) -> _Function:
        compiled: Any = numba.njit(**_OPTIONS, **options)(function)
        if cache:
            compiled._cache = cast(Any, _CodeCache)(function)
        return cast(_Function, compiled)

    return decorate


def kernel(function: _Function) -> _Function:
    """Compiles a hot loop that Python calls, and that gives its results by filling arrays."""
    compiled: Any = compiler(nogil=True, **_NO_ALLOCATION)(function)
    compiled._cache = cast(Any, _KernelCache)(function)

    def call(*arguments: Any) -> None:
        if (calls := _mode.calls) is None:
            compiled(*arguments)
        else:
            calls[compiled, tuple(map(compiled.typeof_pyval, arguments))] = None

    return cast(_Function, update_wrapper(call, function))


def subroutine(function: _Function, **options: Any) -> _Function:
    """Marks a part that only kernels call. Unlike `njit`, it compiles once for all constants."""
    return cast(
        _Function, cast(Any, register_jitable)(**_OPTIONS, **_NO_ALLOCATION, **options)(function)
    )


def inlined(function: _Function) -> _Function:
    return subroutine(function, forceinline=True)


def load_kernels(work: Callable[[], object]) -> None:
    """Loads or compiles every kernel that `work` calls.

    `work` is run with its kernels left out, to find which they are. Those that another process is
    compiling are put off, and then found in the cache.
    """
    _mode.calls = calls = dict[Any, None]()
    try:
        work()
    finally:
        _mode.calls = None
    missing = [(each, signature) for each, signature in calls if signature not in each.signatures]
    # The longest come first, so that no process is left with one at the end.
    left = deque(sorted(missing, key=lambda call: -len(call[0].__code__.co_names)))
    give_up = time.monotonic() + _MAX_WAIT_SECONDS  # the other process may be frozen
    while left:
        compiled, signature = left.popleft()
        with _lock(compiled.__name__) as mine:
            if mine or _mode.cached_only or time.monotonic() > give_up:
                compiled.compile(signature)
            else:
                left.append((compiled, signature))
                time.sleep(0.02)


@contextlib.contextmanager
def cached_only() -> Iterator[None]:
    """Has this thread raise NotCompiled where it would compile a kernel."""
    _mode.cached_only = True
    try:
        yield
    finally:
        _mode.cached_only = False


def announce_compiling(notify: Callable[[str], object]) -> None:
    """Has `notify` told when this process first compiles, unless a running one has said so."""
    held = contextlib.ExitStack()  # until the process ends

    @cache
    def announce() -> None:
        if held.enter_context(_lock("announced")):
            notify("Compiling the kernels for this machine. Later runs will start sooner.")

    cast(Any, event).register("numba:compile", _CompileListener(announce))


@contextlib.contextmanager
def _lock(name: str) -> Iterator[bool]:
    """Tries to take a lock among this user's processes, and says whether it is free to go on."""
    with contextlib.ExitStack() as stack:
        try:
            (folder := cache_folder() / "locks").mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((folder / name).open("wb"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # where there are no locks, each process compiles for itself
            free = not isinstance(error, BlockingIOError)
        else:
            free = True
        yield free


class _CompileListener(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback

    def on_start(self, _: Any) -> None:
        self._callback()

    def on_end(self, _: Any) -> None:
        pass
