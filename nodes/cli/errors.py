"""Turns a command's errors into a message and an exit status."""

import re
import sys
import traceback
from collections.abc import Callable

from rigpipe.core.errors import InputError

from ..telemetry.log import ERASE_LINE
from ..telemetry.status import EXIT_BAD_INPUT, EXIT_CRASH


def status_of(command: Callable[[], int]) -> int:
    """Runs `command` and returns its status, or reports its error and returns that one's."""
    try:
        return command()
    except InputError as error:
        return _report_error(str(error))
    except BrokenPipeError:
        return 0
    except OSError as error:
        if error.filename is None:
            traceback.print_exc()
            return EXIT_CRASH
        return _report_error(
            f"{error.filename}: {error.strerror}. Correct that, or name another path."
        )
    except Exception:
        traceback.print_exc()
        return EXIT_CRASH


def _report_error(message: str) -> int:
    # A message may quote a launch file's line, with a stream's key in it.
    message = re.sub(r"(?i)\b((?:srt|rtmps?|udp)://)(?!HOST\b)[^\s\"',]+", r"\1…", message)
    print(f"{ERASE_LINE if sys.stderr.isatty() else ''}error: {message}", file=sys.stderr)
    return EXIT_BAD_INPUT
