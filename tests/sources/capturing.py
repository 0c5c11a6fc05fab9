"""Runs a live source on a thread, as ingest does."""

import queue
import threading
import time
from contextlib import contextmanager

import numpy as np

from rigpipe.sources.parse import parse_source

LAYOUT = {"size": [64, 48], "cfa": "RGGB", "packing": "u16", "black": 64, "white": 4095}
FRAME_BYTES = 64 * 48 * 2
PATIENCE = 30


def samples(number):
    return np.random.default_rng(number).integers(64, 4096, (48, 64)).astype("<u2")


def source(folder, **table):
    return parse_source(table, folder, "rig.toml")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


class Feed:
    def __init__(self, items):
        self._items = items

    def next(self):
        """The next frame or fault, or None at the end. Raises what the source raised."""
        item = self._items.get(timeout=PATIENCE)
        if isinstance(item, Exception):
            raise item
        return item

    def rest(self):
        return list(iter(self.next, None))

    def quiet_for(self, seconds):
        time.sleep(seconds)
        return self._items.empty()


@contextmanager
def running(spec):
    camera, items, stop = spec.open_live(), queue.Queue(), threading.Event()

    def capture():
        try:
            for item in camera.frames(stop):
                items.put(item)
        except Exception as error:
            items.put(error)
        items.put(None)

    thread = threading.Thread(target=capture, daemon=True)
    thread.start()
    try:
        yield Feed(items)
    finally:
        stop.set()
        thread.join(PATIENCE)
        assert not thread.is_alive(), "the source took no notice of stop"


def is_frame(item, number):
    return np.array_equal(item.samples, samples(number))
