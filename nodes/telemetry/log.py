"""Sets up a node's logging."""

import logging
import os
import sys
import zlib

ERASE_LINE = "\r\033[K"
_LOGGED = "RIGPIPE_LOGGED"
_FILE_READERS = (
    "rigpipe.core.text",
    "rigpipe.lens_files",
    "rigpipe.rig.load",
    "rigpipe.sources.recording",
)


def start_logging(node: str, quiet: bool) -> None:
    """Logs to standard error. Quiet nodes, as `rigpipe run` starts them, log only problems."""
    prefix = ERASE_LINE if sys.stderr.isatty() else ""
    name = node.replace("%", "%%")
    layout = "%(message)s" if quiet else f"%(asctime)s {name}: %(message)s"
    logging.basicConfig(format=prefix + layout, datefmt="%H:%M:%S", force=True)
    logging.getLogger("rigpipe").setLevel(logging.WARNING if quiet else logging.INFO)
    logging.getLogger().handlers[0].addFilter(_is_not_repeat)


def mute_rig_warnings() -> None:
    """Keeps this process from logging the warnings that loading a rig gives."""
    for name in ("rigpipe.lens_files", "rigpipe.rig.load"):
        logging.getLogger(name).setLevel(logging.ERROR)


def _is_not_repeat(record: logging.LogRecord) -> bool:
    """Lets a warning about a file through once, however many cameras and nodes read it."""
    if not record.name.startswith(_FILE_READERS):
        return True
    text, logged = record.getMessage(), os.environ.get(_LOGGED, "")
    checksum = f"{zlib.crc32(text.encode(errors='replace')):08x} "
    if checksum not in logged and len(logged) < 4096:
        os.environ[_LOGGED] = logged + checksum  # which the nodes that this process starts inherit
    return checksum not in logged
