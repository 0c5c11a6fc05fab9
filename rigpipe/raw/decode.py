"""Reads raw files through LibRaw. Safe to call from several threads."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SENSOR_PIXELS, core_count
from rigpipe.core.text import read_bytes
from rigpipe.raw import metadata, refusals
from rigpipe.raw.frame import RED_POSITION, Cfa, FrameInfo, Quad, RawFrame, Shading, sites
from rigpipe.raw.levels import dng_black, white_level
from rigpipe.raw.opcodes import opcode_shading
from rigpipe.raw.quiet import quietly
from rigpipe.raw.refusals import Refusal
from rigpipe.raw.tags import CFA, Tags, read_tags

# In lower case. Those that are always refused are here too, so that the user is told why.
RAW_SUFFIXES = frozenset(
    f".{suffix}"
    for suffix in (
        *("3fr", "ari", "arw", "cap", "cr2", "cr3", "crw", "dcr", "dcs", "dng", "erf", "fff"),
        *("gpr", "iiq", "k25", "kdc", "mdc", "mef", "mos", "mrw", "nef", "nrw", "orf", "ori"),
        *("pef", "raf", "raw", "rw2", "rwl", "sr2", "srf", "srw", "x3f"),
    )
)
_MAX_BYTES = 5 * MAX_SENSOR_PIXELS  # 32-bit samples, and previews
_BYTES_TO_DECODE = 6  # a sample: the file, LibRaw's copy and ours


def read_raw(path: Path | str) -> RawFrame:
    """Decodes the visible area as stored, neither turned nor mirrored. Raises InputError."""
    with _opened(Path(path)) as (raw, tags):
        raw.unpack()
        left, top, width, height = _visible_area(raw, tags)
        cfa = _pattern(raw, tags, left, top)
        # The array keeps `raw` alive, which is never closed: only margins cost a copy.
        samples = np.ascontiguousarray(raw.raw_image[top : top + height, left : left + width])
        if samples.shape != (height, width):
            raise Refusal(refusals.NOT_BAYER)  # a diagonal mosaic, which LibRaw would turn
        white = white_level(raw, tags)
        black = dng_black(samples, cfa, white, tags) or _libraw_black(raw, cfa, left, top)
        if not -white < min(black) <= max(black) < white:
            raise Refusal(
                f"its black level, {max(black):g}, does not fit its white level, {white:g}. "
                "Correct the program that wrote it, or copy it again."
            )
        matrix = metadata.color_matrix(raw, tags)
        balance = metadata.white_balance(raw, matrix)
        if _is_plain_tiff(tags) and not (matrix or balance):
            raise Refusal(refusals.ordinary_picture("TIFF"))
        exposure, iso = metadata.exposure_and_iso(raw, tags)
        noise, shading = metadata.noise_profile(tags), _shading(tags, cfa, (height, width))
        info = FrameInfo(cfa, black, white, balance, matrix, exposure, iso, noise, shading)
        taken = metadata.capture_time(raw, tags)
        return RawFrame(samples, info, taken, Path(path).name, taken)


def raw_time(path: Path) -> int | None:
    """Returns the `taken_ns` that `read_raw` would give, or None for a file that it cannot open."""
    with suppress(InputError), _opened(path) as (raw, tags):
        return metadata.capture_time(raw, tags)
    return None


def raw_size(path: Path | str) -> tuple[int, int]:
    """Returns the (width, height) that `read_raw` would give, without unpacking the samples."""
    with _opened(Path(path)) as (raw, tags):
        return _visible_area(raw, tags)[2:]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Tags]]:
    """Yields LibRaw with the header read, and the tags. Errors inside become InputErrors."""
    import rawpy

    tags = Tags()
    try:
        # LibRaw gets bytes: it cannot open every name, and the file may change as we read.
        data = read_bytes(path, _MAX_BYTES, "one frame")
        refusals.check_signature(data)
        with quietly():
            tags = read_tags(data)
            refusals.check_tags(tags)
            _check_complete(data, tags)
            raw = rawpy.RawPy()
            raw.open_buffer(io.BytesIO(data))
            if tags.damaged and path.suffix.lower() == ".dng":
                raise Refusal(refusals.DAMAGED)
            refusals.check_size(raw.sizes.width, raw.sizes.height)
            yield raw, tags
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except rawpy.LibRawFileUnsupportedError:
        cause = refusals.DAMAGED if tags.damaged else refusals.UNSUPPORTED
        from_camera = "Make" in tags.numbers and path.suffix.lower() in RAW_SUFFIXES
        if _is_plain_tiff(tags) and not from_camera:
            cause = refusals.ordinary_picture("TIFF")
        raise InputError(f"{path}: {cause}") from None
    except (rawpy.LibRawTooBigError, rawpy.LibRawUnsufficientMemoryError):
        raise InputError(f"{path}: it is too large to unpack. Use a smaller sensor mode.") from None
    except (rawpy.LibRawError, OSError):
        raise InputError(f"{path}: {refusals.DAMAGED}") from None


def _check_complete(data: bytes, tags: Tags) -> None:
    """Refuses a truncated file.

    Some of LibRaw's decoders make up what is missing, and some cameras overstate a length. So a
    file that looks short is whole only if its samples do not depend on what follows it.
    """
    import rawpy

    stated = refusals.stated_length(data, tags)
    if stated <= len(data):
        return
    with suppress(rawpy.LibRawError, OSError, RuntimeError):
        first, second = (rawpy.imread(io.BytesIO(data + tail)) for tail in (b"", b"\x5a" * 4096))
        refusals.check_size(first.sizes.width, first.sizes.height)
        if np.array_equal(first.raw_image, second.raw_image):
            return
    raise Refusal(
        f"the file is truncated: it has {len(data)} bytes of at least {stated}. "
        "Copy it from the camera again."
    )


def _is_plain_tiff(tags: Tags) -> bool:
    return not tags.is_dng and tags.first("PhotometricInterpretation", CFA) != CFA


def _visible_area(raw: Any, tags: Tags) -> tuple[int, int, int, int]:
    """Returns (left, top, width, height), with the row or column LibRaw drops at an odd origin."""
    sizes = raw.sizes
    left, top = sizes.left_margin, sizes.top_margin
    active = tags.numbers.get("ActiveArea")
    if active is not None and active.size == 4:
        top -= bool(top and active[0] == top - 1)
        left -= bool(left and active[1] == left - 1)
    return left, top, sizes.width + sizes.left_margin - left, sizes.height + sizes.top_margin - top


def _pattern(raw: Any, tags: Tags, left: int, top: int) -> Cfa:
    try:
        cell = raw.raw_pattern
    except NotImplementedError:
        raise Refusal(refusals.NOT_BAYER) from None
    if _is_plain_tiff(tags) and raw.num_colors == 1:
        raise Refusal(refusals.ordinary_picture("TIFF"))
    if raw.num_colors == 1 or (cell is not None and len(cell) == 1):
        raise Refusal(refusals.MONOCHROME)
    if cell is None:
        raise Refusal(refusals.FULL_COLOUR)
    if len(cell) == 6:
        raise Refusal(refusals.X_TRANS)
    if raw.color_desc != b"RGBG":
        raise Refusal(refusals.FOUR_COLOUR)
    letters = "".join("RGBG"[raw.raw_color(top + y, left + x)] for y in (0, 1) for x in (0, 1))
    if len(cell) != 2 or letters not in RED_POSITION:
        raise Refusal(refusals.NOT_BAYER)
    return cast(Cfa, letters)


def _libraw_black(raw: Any, cfa: Cfa, left: int, top: int) -> Quad:
    by_colour = raw.black_level_per_channel
    red, green, other_green, blue = (
        float(by_colour[raw.raw_color(top + y, left + x)]) for x, y in sites(cfa)
    )
    return red, green, other_green, blue


def _shading(tags: Tags, cfa: Cfa, shape: tuple[int, int]) -> Shading | None:
    try:
        return opcode_shading(tags.opcodes[0], tags.opcodes[1], cfa, shape)
    except ValueError as error:
        raise Refusal(
            f"its lens shading data is damaged: {error}. Copy it again, or remove the data: "
            "exiftool -OpcodeList2= -OpcodeList3= FILE."
        ) from None


def decoding_threads(shape: tuple[int, int], max_bytes: int) -> int:
    """Returns how many frames to decode at once: one a core, as far as `max_bytes` goes."""
    return max(min(core_count(), max_bytes // (_BYTES_TO_DECODE * shape[0] * shape[1])), 1)
