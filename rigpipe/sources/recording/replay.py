"""Reads any frame of a recording or a ROS 2 bag, holding one chunk of it at a time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import FrameInfo, Quad, RawFrame, Shading
from rigpipe.raw.shot import Shot
from rigpipe.sources.checks import checked_info
from rigpipe.sources.recording import ros, scan, sidecar
from rigpipe.sources.recording.catalog import BagFrame, Catalog, Location
from rigpipe.sources.spec import ListedReplay


class BagReplay(ListedReplay):
    """Replays one topic of a bag. `black` and `white`, if given, replace the frames' levels."""

    def __init__(
        self,
        paths: Sequence[Path],
        topic: str | None = None,
        black: Quad | None = None,
        white: float | None = None,
    ) -> None:
        catalog = Catalog(topic)
        for _ in catalog.read(paths):
            pass
        self._items = catalog.items(str(paths[0] if len(paths) == 1 else paths[0].parent))
        self._entries = [item.entry for item in self._items]
        self._shadings = catalog.shadings
        self._black, self._white = black, white
        self._chunk = lru_cache(maxsize=1)(_load_chunk)
        self._shading = lru_cache(maxsize=1)(self._load_shading)

    def read(self, index: int) -> RawFrame:
        item = self._items[index]
        if item.image is None:
            raise InputError(item.error)
        try:
            samples, cfa = ros.decode_image(self._message(item.image))
            plain = FrameInfo(cfa, (0.0, 0.0, 0.0, 0.0), 256.0**samples.itemsize - 1)
            info = self._with_levels(self._recorded_info(item) or plain)
        except InputError as error:
            cause = str(error).removeprefix(f"{item.image.path}: ").rstrip(".")
            fix = " Copy the file again." if isinstance(error, scan.CorruptError) else ""
            raise InputError(f"{item.image.path}: frame {index}: {cause}.{fix}") from None
        entry = item.entry
        return RawFrame(samples, info, entry.timestamp_ns, entry.name, entry.taken_ns)

    def close(self) -> None:
        self._chunk.cache_clear()
        self._shading.cache_clear()

    def _recorded_info(self, item: BagFrame) -> FrameInfo | None:
        if item.metadata is None:
            if item.recorded:
                raise scan.CorruptError("its frame_info is missing")
            return None
        metadata = sidecar.read_metadata(ros.decode_string(self._message(item.metadata)))
        shading = self._shading(metadata.shading_id) if metadata.shading_id else None
        return checked_info(
            metadata.info, shading, "its frame_info", Shot.from_table(metadata.shot)
        )

    def _with_levels(self, info: FrameInfo) -> FrameInfo:
        info = replace(info, black=self._black or info.black, white=self._white or info.white)
        if max(info.black) >= info.white:
            raise InputError(f"black should be below white, which is {info.white:g}.")
        return info

    def _load_shading(self, shading_id: str) -> Shading:
        if shading_id in self._shadings:
            # Checked by its own hash, so that damage to the frame beside it fails no others.
            text = ros.decode_string(_load_message(self._shadings[shading_id]))
            if sidecar.shading_id_of(text) == shading_id:
                return sidecar.read_shading(text)
        raise scan.CorruptError("its shading is missing")

    def _message(self, location: Location) -> ros.Bytes:
        if location.chunk is None:
            return _load_message(location)
        data = memoryview(self._chunk(location.path, location.chunk))
        return data[location.start : location.start + location.length]


def _load_chunk(path: Path, chunk: scan.Chunk) -> bytes:
    with scan.opened(path) as file:
        return chunk.load(file)


def _load_message(location: Location) -> bytes:
    with scan.opened(location.path) as file:
        reader = location.chunk.open(file) if location.chunk else scan.ByteReader(file)
        return reader.read(location.start, location.length)
