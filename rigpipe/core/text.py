"""Reads text files as people save them, in any usual encoding and with any line ending."""

import codecs
import logging
import os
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
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: Path | str) -> str:
    """Returns the file's text, with \\n for every line ending and no byte-order mark.

    Unmarked bytes that are not UTF-8 are taken for the Western Windows code page.
    """
    data = _read_bytes(Path(path))
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        raise InputError(
            f"{path}: its UTF-16 or UTF-32 text is damaged, or it is not text. "
            "Save it again as UTF-8."
        ) from None
    # Old DOS tools end a file with Ctrl-Z, and some writers with a C string's zero.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is a binary file, not text. Check the path.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    try:
        # Opening a pipe would wait for a writer, so the kind is checked first.
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode):
            with path.open("rb") as file:
                data = file.read(MAX_TEXT_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
        raise InputError(f"{path}: this is {kind}. Give the path of a file.")
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: larger than {MAX_TEXT_BYTES >> 20} MB, the limit for a text file. "
            "Check the path."
        )
    return data


def _decode(data: bytes, path: Path | str) -> str:
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if wide := marked or _unmarked_wide_encoding(data[:4096]):
        return data.decode(wide)
    text = data.decode("utf-8", errors="surrogateescape")
    # Western words have their accents in ones and twos; other scripts come in runs.
    if run := re.search("[\udc80-\udcff]{3}", text):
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
