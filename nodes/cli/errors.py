"""Turns a command's errors into a message and an exit status."""

import re
import sys
import traceback
from collections.abc import Callable

from rigpipe.core.errors import InputError

from ..telemetry.log import ERASE_LINE
from ..telemetry.status import EXIT_BAD_INPUT, EXIT_CRASH

# What the system, OpenCV, C++, the dynamic loader and threading say in place of a MemoryError.
_NO_MEMORY = re.compile(
    "Cannot allocate memory|Insufficient memory|bad_alloc|failed to map segment|start new thread"
)


def status_of(command: Callable[[], int]) -> int:
    """Runs `command` and returns its status, or reports its error and returns that one's."""
    try:
        return command()
    except InputError as error:
        return _report_error(str(error))
    except BrokenPipeError:
        return 0
    except Exception as error:
        if message := _memory_problem(error) or _path_problem(error):
            return _report_error(message)
        traceback.print_exc()
        return EXIT_CRASH


def _memory_problem(error: BaseException) -> str | None:
    """Words an error that came of a lack of memory, even if a library has wrapped it."""
    text = str(error).strip()
    if isinstance(error, MemoryError) or _NO_MEMORY.search(text):
        return (
            f"out of memory{f' ({text:.200})' if text else ''}. Free some or raise the limit "
            "(ulimit -v), or use smaller views or fewer workers."
        )
    return _memory_problem(error.__context__) if error.__context__ else None


def _path_problem(error: Exception) -> str | None:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Correct that, or name another path."
    if isinstance(error, UnicodeEncodeError) and sys.getfilesystemencoding() != "utf-8":
        return f"{error.object:.200}: this locale lacks one of its letters. Set PYTHONUTF8=1."
    return None


def _report_error(message: str) -> int:
    # A message may quote a launch file's line, with a stream's key in it.
    message = re.sub(r"(?i)\b((?:srt|rtmps?|udp)://)(?!HOST\b)[^\s\"',]+", r"\1…", message)
    print(f"{ERASE_LINE if sys.stderr.isatty() else ''}error: {message}", file=sys.stderr)
    return EXIT_BAD_INPUT
