"""Sets up a node's logging."""

import logging
import os
import sys
import zlib

ERASE_LINE = "\r\033[K"
_SAID = "RIGPIPE_SAID"


def start_logging(node: str, quiet: bool) -> None:
    """Quiet nodes, as `rigpipe run` starts them, report only trouble."""
    prefix = ERASE_LINE if sys.stderr.isatty() else ""
    name = node.replace("%", "%%")
    layout = "%(message)s" if quiet else f"%(asctime)s {name}: %(message)s"
    logging.basicConfig(format=prefix + layout, datefmt="%H:%M:%S", force=True)
    logging.getLogger("rigpipe").setLevel(logging.WARNING if quiet else logging.INFO)
    logging.getLogger().handlers[0].addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    """A remark about a file is made once, however many cameras and nodes read it."""
    if not record.name.startswith(("rigpipe.lens_files", "rigpipe.sources.recording")):
        return True
    text, said = record.getMessage(), os.environ.get(_SAID, "")
    mark = f"{zlib.crc32(text.encode(errors='replace')):08x} "
    if mark not in said and len(said) < 4096:
        os.environ[_SAID] = said + mark  # which the nodes that this process starts inherit
    return mark not in said
