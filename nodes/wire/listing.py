"""Packs a source's list of frames into arrays, for a message."""

from collections.abc import Sequence

import numpy as np

from rigpipe.sources.base import Entry

from .codec import BadMessage, clipped
from .messages import Listing


def pack_entries(entries: Sequence[Entry]) -> Listing:
    texts = "".join(f"{clipped(entry.name)}\0{entry.stamp}\0" for entry in entries).encode()
    times = [-1 if entry.timestamp_ns is None else entry.timestamp_ns for entry in entries]
    return Listing(texts=np.frombuffer(texts, np.uint8), timestamps=np.array(times, np.int64))


def unpack_entries(listing: Listing) -> list[Entry]:
    packed, times = listing.texts.tobytes(), listing.timestamps.tolist()
    if packed.count(0) != 2 * len(times):
        raise BadMessage("a listing's names do not fit its timestamps")
    texts = packed.decode(errors="replace").split("\0")[:-1]
    return [
        Entry(name, None if time < 0 else time, stamp)
        for name, stamp, time in zip(texts[0::2], texts[1::2], times, strict=True)
    ]
