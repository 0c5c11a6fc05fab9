"""Recognises files that are no usable Bayer raw, and says why and what to do about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SENSOR_PIXELS, MIN_SENSOR_SIDE, size_problem
from rigpipe.raw.metadata.tags import CFA, LINEAR_RAW, Tags
from rigpipe.raw.metadata.tiff import TIFF_SIGNATURES


class Refusal(Exception):
    """Says why a file cannot be used. The caller adds the file's name."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns a Refusal in the block into an InputError that names the file."""
    try:
        yield
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None


# By lower-case suffix. Where a folder has several kinds, the later ones are previews.
MOSAIC_SUFFIXES = {
    **dict.fromkeys((".fits", ".fit", ".fts"), "FITS"),
    **dict.fromkeys((".pgm", ".pnm"), "PGM"),
    **dict.fromkeys((".tif", ".tiff"), "TIFF"),
    ".png": "PNG",
    ".bmp": "BMP",
    ".ppm": "PPM",
}
MAX_FILE_BYTES = 5 * MAX_SENSOR_PIXELS  # 32-bit samples, and previews
_MIN_SIDE = max(MIN_SENSOR_SIDE, 22)  # LibRaw's own limit
_BAYER_ONLY = "rigpipe reads only 2x2 red, green and blue Bayer mosaics"
DAMAGED = "the file is truncated or damaged. Copy it from the camera again."
ONLY_FIRST = "a mosaic's file holds several images, and only the first is used."
X_TRANS = f"it is from a Fujifilm X-Trans sensor. {_BAYER_ONLY}: use a Bayer camera."
MONOCHROME = f"it is a monochrome raw, with no colour filters. {_BAYER_ONLY}: use a colour camera."
FOUR_COLOUR = f"it is from a four-colour sensor (CMYG or RGBE). {_BAYER_ONLY}: use a Bayer camera."
NOT_BAYER = (
    f"its colour filters are non-Bayer (such as Quad Bayer or SuperCCD). {_BAYER_ONLY}: "
    "set the camera to a binned or remosaicked mode, if it has one."
)
FULL_COLOUR = (
    "it holds full-colour pixels (sRAW, Foveon or pixel shift), not a Bayer mosaic. "
    "Set the camera to its plain, full-size raw format."
)
UNSUPPORTED = (
    "LibRaw cannot read it: it is truncated or damaged, or its camera or compression is too new. "
    "Copy it again, or convert it to a lossless mosaic DNG with Adobe DNG Converter."
)
_LINEAR = (
    "it is a linear DNG, already demosaicked, not a Bayer mosaic. "
    "Use the camera's original raw, or convert that with the linear and lossy options off."
)
_HEADERLESS = (
    "it has no header of a known raw format. If it is a headerless dump, describe it in the rig "
    'file: source = { files = "*.raw", size = [width, height], cfa = "RGGB", packing = "u16", '
    "black = 0, white = 1023 }."
)
_COMPRESSIONS = {
    9: "it is a GoPro .gpr (VC-5 compression), which LibRaw cannot decode. "
    "Convert it to DNG: gpr_tools -i IN.gpr -o OUT.dng, or Adobe DNG Converter.",
    52546: "it is a DNG with JPEG XL compression, which LibRaw cannot decode. Convert it with "
    "Adobe DNG Converter, with lossy compression off and compatibility of DNG 1.4 or earlier.",
}

# LibRaw takes anything else for some camera's dump if its length happens to match.
_RAW_SIGNATURES = (
    *(*TIFF_SIGNATURES, b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"IIII"),
    *(b"MMMM", b"II\x1a\0\0\0HEAPCCDR", b"FUJIFILM", b"\0MRM", b"FOVb", b"NOKIARAW", b"ARRI"),
    *(b"BRCM", b"qktk", b"qktn", b"DSC-Image", b"PWAD", b"PXN\0", b"\0\1\0\1\0@", b"XPDS"),
)
_PICTURES = {
    b"\xff\xd8\xff": "JPEG",
    b"\x89PNG\r\n": "PNG",
    b"SIMPLE  =": "FITS",
    b"GIF8": "GIF",
    b"\0\0\0\x0cJXL ": "JPEG XL",
    b"v/1\x01": "OpenEXR",
}
_BMP_HEADER_SIZES = [size.to_bytes(4, "little") for size in (40, 52, 56, 108, 124)]


def ordinary_picture(kind: str) -> str:
    mend = "Set the camera to save raw files, and use those."
    if kind in MOSAIC_SUFFIXES.values():
        mend = (
            "If it holds an undeveloped mosaic, give its pattern in the rig file: source = "
            f'{{ files = "...", cfa = "RGGB" }}. If it is developed: {mend[0].lower()}{mend[1:]}'
        )
    return f"it is an ordinary {kind} picture, not a raw: it has no Bayer pattern or levels. {mend}"


def picture_kind(data: bytes) -> str | None:
    """Names the format of an image file that is no TIFF and no raw."""
    if data[4:8] == b"ftyp" or data.startswith(b"RIFF"):
        return "HEIF, WebP or video"
    if data.startswith(b"BM") and data[14:18] in _BMP_HEADER_SIZES:
        return "BMP"
    if re.match(rb"P[2356][\s#]", data):
        return "PGM" if data[1:2] in b"25" else "PPM"
    return next((kind for start, kind in _PICTURES.items() if data.startswith(start)), None)


def check_signature(data: bytes) -> None:
    """Refuses a file whose first bytes are not those of a raw format."""
    if not data:
        raise Refusal("the file is empty. Copy it from the camera again.")
    if data.startswith(_RAW_SIGNATURES) or data[4:12] == b"ftypcrx ":
        return
    if data.startswith(b"\xff\xd8\xff") and b"BRCM" in data:  # raspistill --raw appends its raw
        return
    if kind := picture_kind(data):
        raise Refusal(ordinary_picture(kind))
    if data.startswith(b"version https://git-lfs"):
        raise Refusal("it is a Git LFS pointer, not the raw itself. Run git lfs pull.")
    raise Refusal(_HEADERLESS)


def check_tags(tags: Tags) -> None:
    """Refuses a DNG whose tags show that it holds no Bayer mosaic that LibRaw can decode."""
    if not tags.is_dng:
        return
    if tags.first("PhotometricInterpretation") == LINEAR_RAW:
        raise Refusal(MONOCHROME if tags.first("SamplesPerPixel", 1) == 1 else _LINEAR)
    if cause := _COMPRESSIONS.get(int(tags.first("Compression"))):
        raise Refusal(cause)
    if tags.first("PhotometricInterpretation") == CFA:
        check_size(int(tags.first("ImageWidth")), int(tags.first("ImageLength")))
        if tags.first("CFARepeatPatternDim") == 6:
            raise Refusal(X_TRANS)
        if tags.first("CFALayout", 1) != 1:
            raise Refusal(NOT_BAYER)
        if tags.first("SubTileBlockSize", 1) > 1:
            raise Refusal(UNSUPPORTED)


def check_size(width: int, height: int) -> None:
    if problem := size_problem(width, height, _MIN_SIDE):
        raise Refusal(f"a frame of {problem}. Use the original raw, or another sensor mode.")


def stated_length(data: bytes, tags: Tags) -> int:
    """Returns the byte at which the container says that the raw data ends, or 0 if it does not."""
    if tags.first("PhotometricInterpretation") == CFA or data[8:10] == b"CR":
        return max(map(sum, tags.segments), default=0)
    if data.startswith(b"FUJIFILM"):
        return int.from_bytes(data[100:104], "big") + int.from_bytes(data[104:108], "big")
    return _end_of_media(data) if data[4:8] == b"ftyp" else 0


def _end_of_media(data: bytes) -> int:
    """Returns the byte at which a CR3's `mdat` box says that it ends."""
    start = 0
    for _ in range(64):
        length = int.from_bytes(data[start : start + 4], "big")
        if length == 1:
            length = int.from_bytes(data[start + 8 : start + 16], "big")
        if data[start + 4 : start + 8] == b"mdat" or length < 8:
            return start + length
        start += length
    return 0
