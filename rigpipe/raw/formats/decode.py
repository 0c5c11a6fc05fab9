"""Reads raw files, most of them through LibRaw. Safe to call from several threads."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.limits import core_count
from rigpipe.core.text import read_bytes
from rigpipe.core.times import nanoseconds
from rigpipe.raw.formats import dng_samples, levels, refusals
from rigpipe.raw.formats.quiet import quietly
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.frame import RED_POSITION, Cfa, FrameInfo, Quad, RawFrame, Shading, sites
from rigpipe.raw.metadata import stated
from rigpipe.raw.metadata.exif import Exif
from rigpipe.raw.metadata.gravity import read_gravity
from rigpipe.raw.metadata.opcodes import opcode_shading
from rigpipe.raw.metadata.shot_tags import capture_time, exif_time, read_shot
from rigpipe.raw.metadata.tags import Tags, read_tags
from rigpipe.raw.metadata.unapplied import unapplied_warnings

# In lower case. Those that are always refused are here too, so that the user is told why.
RAW_SUFFIXES = frozenset(
    f".{suffix}"
    for suffix in (
        *("3fr", "ari", "arw", "cap", "cr2", "cr3", "crw", "dcr", "dcs", "dng", "erf", "fff"),
        *("gpr", "iiq", "k25", "kdc", "mdc", "mef", "mos", "mrw", "nef", "nrw", "orf", "ori"),
        *("pef", "raf", "raw", "rw2", "rwl", "sr2", "srf", "srw", "x3f"),
    )
)
_BYTES_TO_DECODE = 6  # a sample: the file, LibRaw's copy and ours


def read_raw(
    path: Path | str, *, black: Quad | None = None, white: float | None = None
) -> RawFrame:
    """Decodes the visible area as stored, neither turned nor mirrored. Raises InputError.

    `black` and `white` overrule the file's own levels.
    """
    with _opened(Path(path)) as (data, tags, raw):
        samples, cfa, libraw_black = _visible_samples(data, tags, raw)
        own_white = levels.white_level(raw, tags)
        tagged = levels.dng_levels(samples, cfa, own_white, tags)
        own_black, own_white = tagged or (libraw_black, own_white)
        color = stated.stated_color(raw, tags)
        if tags.is_plain_tiff and not (color.matrix or color.balance):
            raise Refusal(refusals.ordinary_picture("TIFF"))
        exif, settings = Exif(io.BytesIO(data)), stated.exposure_settings(raw, tags)
        taken = exif_time(exif)
        time = taken or stated.libraw_time(raw)
        info = FrameInfo(
            cfa,
            own_black,
            own_white,
            color.balance,
            color.matrix,
            *stated.exposure_and_iso(*settings),
            stated.noise_profile(tags),
            _shading(tags, cfa, (samples.shape[0], samples.shape[1])),
            color.profile,
            stated.baseline_exposure(tags),
            levels.linear_limit(tags),
            (*color.warnings, *unapplied_warnings(tags)),
            shot=read_shot(exif, time, settings),
        )
        samples, info = levels.as_integers(samples, levels.with_levels(info, black, white))
        return RawFrame(
            samples,
            info,
            nanoseconds(time),
            Path(path).name,
            nanoseconds(taken),
            read_gravity(data),
        )


def raw_time(path: Path) -> int | None:
    """Returns the `taken_ns` that `read_raw` would give, from the header alone. Raises nothing."""
    with suppress(OSError, ValueError):
        if path.is_file():  # opening a pipe would wait for a writer
            with path.open("rb") as file:
                return capture_time(file)
    return None


def raw_size(path: Path | str) -> tuple[int, int]:
    """Returns the (width, height) that `read_raw` would give, without unpacking the samples."""
    with _opened(Path(path)) as (_, tags, raw):
        return _visible_area(raw, tags)[2:]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[bytes, Tags, Any]]:
    """Yields the file, its tags, and LibRaw with the header read, or None if it is of no use.

    Errors inside become InputErrors.
    """
    import rawpy

    # LibRaw gets bytes: it cannot open every name, and the file may change as we read.
    data = read_bytes(path, refusals.MAX_FILE_BYTES, "one frame")
    tags = read_tags(data)
    with refusals.naming(path), quietly():
        refusals.check_signature(data)
        refusals.check_tags(tags)
        if dng_samples.is_beyond_libraw(tags):
            yield data, tags, None
            return
        if tags.is_dng and tags.is_in_strips:  # PiDNG states a tile's size beside its strip
            data = tags.edit(data, {"TileWidth": None, "TileLength": None})
        try:
            _check_complete(data, tags)
            raw = rawpy.RawPy()
            raw.open_buffer(io.BytesIO(data))
            if tags.damaged and path.suffix.lower() == ".dng":
                raise Refusal(refusals.DAMAGED)
            refusals.check_size(raw.sizes.width, raw.sizes.height)
            yield data, tags, raw
        except rawpy.LibRawFileUnsupportedError:
            from_camera = "Make" in tags.texts and path.suffix.lower() in RAW_SUFFIXES
            if tags.is_plain_tiff and not from_camera:
                raise Refusal(refusals.ordinary_picture("TIFF")) from None
            raise Refusal(refusals.DAMAGED if tags.damaged else refusals.UNSUPPORTED) from None
        except (rawpy.LibRawTooBigError, rawpy.LibRawUnsufficientMemoryError):
            raise Refusal("it is too large to unpack. Use a smaller sensor mode.") from None
        except (rawpy.LibRawError, OSError):
            raise Refusal(refusals.DAMAGED) from None


def _visible_samples(data: bytes, tags: Tags, raw: Any) -> tuple[Array, Cfa, Quad]:
    """Returns the samples, their pattern, and the black to take where no DNG tag states one."""
    if raw is None:
        left, top, width, height = _visible_area(raw, tags)
        cfa, black = _dng_pattern(tags), (0.0, 0.0, 0.0, 0.0)
        image = dng_samples.decode_samples(data, tags)
    else:
        raw.unpack()
        left, top, width, height = _visible_area(raw, tags)
        cfa = _pattern(raw, tags, left, top)
        image, black = raw.raw_image, _libraw_black(raw, cfa, left, top)
    # The array keeps `raw` alive, which is never closed: only margins cost a copy.
    image = dng_samples.deinterleave(image, tags)
    samples = np.ascontiguousarray(image[top : top + height, left : left + width])
    if samples.shape != (height, width):
        raise Refusal(refusals.NOT_BAYER)  # a diagonal mosaic, which LibRaw would turn
    return samples, cfa, black


def _check_complete(data: bytes, tags: Tags) -> None:
    """Refuses a truncated file.

    Some of LibRaw's decoders make up what is missing, and some cameras overstate a length. So a
    file that looks short is whole only if its samples do not depend on what follows it.
    """
    import rawpy

    length = refusals.stated_length(data, tags)
    if length <= len(data):
        return
    with suppress(rawpy.LibRawError, OSError, RuntimeError):
        first, second = (rawpy.imread(io.BytesIO(data + tail)) for tail in (b"", b"\x5a" * 4096))
        refusals.check_size(first.sizes.width, first.sizes.height)
        if np.array_equal(first.raw_image, second.raw_image):
            return
    raise Refusal(
        f"the file is truncated: it has {len(data)} bytes of at least {length}. "
        "Copy it from the camera again."
    )


def _visible_area(raw: Any, tags: Tags) -> tuple[int, int, int, int]:
    """Returns (left, top, width, height), with the row or column LibRaw drops at an odd origin."""
    active = tags.numbers.get("ActiveArea")
    if raw is None:
        whole = [0, 0, int(tags.first("ImageLength")), int(tags.first("ImageWidth"))]
        area = whole if active is None or active.size != 4 else active.clip(0, whole[2:] * 2)
        top, left, bottom, right = map(int, area)
        refusals.check_size(right - left, bottom - top)
        return left, top, right - left, bottom - top
    sizes = raw.sizes
    left, top = sizes.left_margin, sizes.top_margin
    if active is not None and active.size == 4:
        top -= bool(top and active[0] == top - 1)
        left -= bool(left and active[1] == left - 1)
    return left, top, sizes.width + sizes.left_margin - left, sizes.height + sizes.top_margin - top


def _pattern(raw: Any, tags: Tags, left: int, top: int) -> Cfa:
    try:
        cell = raw.raw_pattern
    except NotImplementedError:
        raise Refusal(refusals.NOT_BAYER) from None
    if tags.is_plain_tiff and raw.num_colors == 1:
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


def _dng_pattern(tags: Tags) -> Cfa:
    if tags.numbers.get("CFAPlaneColor", np.arange(3)).tolist() != [0, 1, 2]:
        raise Refusal(refusals.FOUR_COLOUR)
    colours = tags.numbers.get("CFAPattern", np.zeros(0))[:5]
    letters = "".join({0: "R", 1: "G", 2: "B"}.get(colour, "?") for colour in colours)
    if letters not in RED_POSITION:
        raise Refusal(refusals.NOT_BAYER)
    return cast(Cfa, letters)


def _libraw_black(raw: Any, cfa: Cfa, left: int, top: int) -> Quad:
    by_colour = raw.black_level_per_channel
    red, green, other_green, blue = (
        float(by_colour[raw.raw_color(top + y, left + x)]) for x, y in sites(cfa)
    )
    return red, green, other_green, blue


def _shading(tags: Tags, cfa: Cfa, shape: tuple[int, int]) -> Shading | None:
    on_mosaic, on_rgb = (tags.blobs.get(f"OpcodeList{number}", b"") for number in (2, 3))
    try:
        return opcode_shading(on_mosaic, on_rgb, cfa, shape)
    except ValueError as error:
        raise Refusal(
            f"its lens shading data is damaged: {error}. Copy it again, or remove the data: "
            "exiftool -OpcodeList2= -OpcodeList3= FILE."
        ) from None


def decoding_threads(shape: tuple[int, int], max_bytes: int) -> int:
    """Returns how many frames to decode at once: one a core, as far as `max_bytes` goes."""
    return max(min(core_count(), max_bytes // (_BYTES_TO_DECODE * shape[0] * shape[1])), 1)
