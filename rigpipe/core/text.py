"""Reads text files as people save them, in any usual encoding and with any line ending."""

import codecs
import logging
import re
import stat
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_TEXT_BYTES

log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Old DOS tools end a file with Ctrl-Z, and some writers with a C string's zero.
_END_MARKS = "\x1a\x00"
# What comes along with text that is copied from a terminal, a README or a chat.
_COLOR_CODE = re.compile(r"\x1b\[[0-9;]{0,20}m")
_CODE_FENCE = re.compile(r"(?s)(\s*+)```\w*+[ \t]*+(\n.*\n)[ \t]*+```\s*+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: Path | str) -> str:
    """Returns the file's text, with \\n for every line ending and no byte-order mark or code fence.

    Unmarked bytes that are not UTF-8 are taken for the Western Windows code page.
    """
    data = read_bytes(Path(path), MAX_TEXT_BYTES, "a text file")
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        raise InputError(
            f"{path}: its UTF-16 or UTF-32 text is damaged, or it is not text. "
            "Save it again as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip(_END_MARKS)
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is a binary file, not text. Check the path.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = _COLOR_CODE.sub("", text)
    return fenced[1] + fenced[2] if (fenced := _CODE_FENCE.fullmatch(text)) else text


def read_bytes(path: Path, max_bytes: int, what: str) -> bytes:
    """Reads a whole plain file. `what` names its kind in the error for one that is too large."""
    try:
        status = path.stat()  # opening a pipe would wait for a writer, so the kind comes first
        if stat.S_ISREG(status.st_mode) and status.st_size <= max_bytes:
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
        raise InputError(f"{path}: this is {kind}, not a file. Give the path of a file.")
    raise InputError(
        f"{path}: too large: it is larger than {max_bytes >> 20} MB, the limit for {what}. "
        "Check the path."
    )


def _decode(data: bytes, path: Path | str) -> str:
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if wide := marked or _unmarked_wide_encoding(data[:4096]):
        return data.decode(wide)
    text = data.decode("utf-8", errors="surrogateescape")
    # Western words have their accents in ones and twos; other scripts come in runs.
    if (run := re.search("[\udc80-\udcff]{3}", text)) and not _CONTROL.search(
        text.rstrip(_END_MARKS)
    ):
        log.warning(
            "%s: line %d is in an old code page, so its letters may be misread. Save it as UTF-8.",
            path,
            text.count("\n", 0, run.start()) + 1,
        )
    return text.translate(_WESTERN)


def _unmarked_wide_encoding(start: bytes) -> str | None:
    """Detects UTF-16 or UTF-32 by which bytes are zero, since settings are mostly ASCII."""
    zero = tuple(2 * start[place::4].count(0) > len(start[place::4]) for place in range(4))
    encodings: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return encodings.get(zero)
