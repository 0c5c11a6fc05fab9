"""Decodes the DNG samples that LibRaw cannot, or would scale or scramble."""

import zlib
from itertools import pairwise

import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.raw.formats import refusals
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.metadata.tags import CFA, FLOATING_POINT, Tags

_UNCOMPRESSED, _DEFLATE = 1, (8, 32946)
# By Predictor: how many samples back the prediction lies, and if it works on planes of bytes.
_PREDICTORS = {
    1: (0, False),
    2: (1, False),
    34892: (2, False),
    34893: (4, False),
    3: (1, True),
    34894: (2, True),
    34895: (4, True),
}


def is_beyond_libraw(tags: Tags) -> bool:
    """LibRaw scales floats by their peak, inflates no integers, and reads strips as one run."""
    if not tags.is_dng or tags.first("PhotometricInterpretation") != CFA:
        return False
    if (compression := tags.first("Compression", _UNCOMPRESSED)) != _UNCOMPRESSED:
        return compression in _DEFLATE
    strips = [] if tags.is_tiled else tags.segments
    apart = any(start + length != after for (start, length), (after, _) in pairwise(strips))
    return apart or tags.first("SampleFormat") == FLOATING_POINT


def decode_samples(data: bytes, tags: Tags) -> Array:
    """Returns the whole stored image, linearized, as uint16 or float32."""
    width, height, bits = (
        int(tags.first(n)) for n in ("ImageWidth", "ImageLength", "BitsPerSample")
    )
    floats = tags.first("SampleFormat") == FLOATING_POINT
    columns, rows = width, min(int(tags.first("RowsPerStrip")) or height, height)
    if tags.is_tiled:
        columns, rows = int(tags.first("TileWidth", width)), int(tags.first("TileLength", height))
    segments = tags.segments
    if not (
        (bits in (16, 24, 32) if floats else 0 < bits <= 16)
        and 0 < columns <= width + 4096
        and 0 < rows <= height + 4096
        and len(segments) == -(-width // columns) * -(-height // rows)
    ):
        raise Refusal(refusals.UNSUPPORTED)
    image = np.empty((height, width), np.float32 if floats else np.uint16)
    corners = ((x, y) for y in range(0, height, rows) for x in range(0, width, columns))
    for (x, y), (start, length) in zip(corners, segments, strict=True):
        part = image[y : y + rows, x : x + columns]
        stored = _stored_rows(data, tags, start, length, (len(part), -(-columns * bits // 8)))
        words = _words(stored, tags, columns, bits)[:, : part.shape[1]]
        part[:] = _floats(words, bits) if floats else words
    if not floats and (table := tags.numbers.get("LinearizationTable")) is not None:
        return np.asarray(table.clip(0, 65535).astype(np.uint16).take(image, mode="clip"))
    return image


def deinterleave(image: Array, tags: Tags) -> Array:
    """Puts rows and columns that were stored in fields back in their order."""
    for axis, name in enumerate(("RowInterleaveFactor", "ColumnInterleaveFactor")):
        if 1 < (fields := int(tags.first(name))) < image.shape[axis]:
            stored_order = np.argsort(np.arange(image.shape[axis]) % fields, kind="stable")
            image = image.take(np.argsort(stored_order), axis)
    return image


def _stored_rows(data: bytes, tags: Tags, start: int, length: int, shape: tuple[int, int]) -> Array:
    size = shape[0] * shape[1]
    stored: bytes | memoryview = memoryview(data)[start : start + size]
    if tags.first("Compression") in _DEFLATE:
        try:
            stored = zlib.decompressobj().decompress(data[start : start + length], size)
        except zlib.error:
            stored = b""
    if len(stored) < size:
        raise Refusal(refusals.DAMAGED)
    return np.frombuffer(stored, np.uint8).reshape(shape)


def _words(stored: Array, tags: Tags, columns: int, bits: int) -> Array:
    """Turns rows of bytes into rows of unsigned integers, with the prediction undone."""
    if (predictor := _PREDICTORS.get(int(tags.first("Predictor", 1)))) is None:
        raise Refusal(refusals.UNSUPPORTED)
    step, by_planes = predictor
    if bits % 8:  # packed, highest bit first
        digits = np.unpackbits(stored, axis=1, count=columns * bits).reshape(-1, columns, bits)
        return np.asarray(digits @ (1 << np.arange(bits, dtype=np.uint16)[::-1]))
    if by_planes:
        planes = _accumulate(stored, step).reshape(len(stored), -1, columns).swapaxes(0, 1)
    else:
        planes = stored.reshape(len(stored), columns, -1).transpose(2, 0, 1)
        planes = planes[::-1] if tags.order == "<" else planes
    words = planes[0].astype({8: np.uint8, 16: np.uint16}.get(bits, np.uint32))
    for plane in planes[1:]:
        words = words << 8 | plane
    return np.asarray(words if by_planes else _accumulate(words, step))


def _accumulate(differences: Array, step: int) -> Array:
    sums = differences.copy()
    for phase in range(step):
        np.cumsum(differences[:, phase::step], 1, sums.dtype, sums[:, phase::step])
    return sums


def _floats(words: Array, bits: int) -> Float32:
    if bits != 24:
        return np.asarray(words.view(f"f{bits // 8}"), np.float32)
    # A sign, 7 bits of exponent with a bias of 63, and 16 of fraction.
    exponent, fraction = (words >> 16 & 0x7F).astype(np.int32), (words & 0xFFFF).astype(np.float32)
    size = np.ldexp(fraction + 2**16 * (exponent > 0), np.maximum(exponent, 1) - 79)
    return np.asarray(np.where(words >> 23, -size, size), np.float32)
