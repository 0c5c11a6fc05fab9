"""Reads the TIFF tags of a raw that LibRaw does not pass on, or passes on rounded."""

import io
import itertools
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64

CFA, LINEAR_RAW = 32803, 34892  # values of PhotometricInterpretation
TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
EXIF_TAG = 34665
_MAX_PAGES = 16
_RATIONALS = (5, 10)
_CODES = {
    256: "ImageWidth",
    257: "ImageLength",
    259: "Compression",
    262: "PhotometricInterpretation",
    271: "Make",
    277: "SamplesPerPixel",
    339: "SampleFormat",
    33421: "CFARepeatPatternDim",
    33434: "ExposureTime",
    33437: "FNumber",
    50706: "DNGVersion",
    50711: "CFALayout",
    50713: "BlackLevelRepeatDim",
    50714: "BlackLevel",
    50715: "BlackLevelDeltaH",
    50716: "BlackLevelDeltaV",
    50717: "WhiteLevel",
    50829: "ActiveArea",
    51041: "NoiseProfile",
}
_OPCODE_LISTS = (51009, 51022)
_NEEDED = {*_CODES, *_OPCODE_LISTS}


@dataclass(frozen=True)
class Tags:
    """Holds the raw image's tags, laid over the first image's. Empty if the file is no TIFF."""

    numbers: dict[str, Float64] = field(default_factory=dict)
    exif: dict[str, Any] = field(default_factory=dict)
    opcodes: tuple[bytes, ...] = (b"", b"")  # lists 2 and 3
    end: int = 0  # the byte at which the raw image's data ends
    damaged: bool = False

    @property
    def is_dng(self) -> bool:
        return "DNGVersion" in self.numbers

    def first(self, name: str, default: float = 0.0) -> float:
        """Returns a tag's first value, or `default` if it has none."""
        values = self.numbers.get(name)
        return float(values[0]) if values is not None and values.size else default


def read_tags(data: bytes) -> Tags:
    if data[:4] not in TIFF_SIGNATURES:
        return Tags()
    import tifffile

    try:
        # Closing the stream frees the file's bytes, which tifffile's cycles would hold on to.
        with io.BytesIO(data) as stream, tifffile.TiffFile(stream) as tiff:
            return _collect(tiff, data)
    except Exception:  # tifffile raises errors of every kind on a damaged file
        return Tags(damaged=True)


def _collect(tiff: Any, data: bytes) -> Tags:
    first = tiff.pages.first
    pages = [*_readable(tiff.pages), *_readable(first.pages or ())]
    raw = max(
        pages,
        key=lambda page: (
            page.photometric in (CFA, LINEAR_RAW),
            page.subfiletype == 0,
            page.imagewidth * page.imagelength,
        ),
    )
    tags = {tag.code: tag for page in (first, raw) for tag in page.tags.values()}
    if (_NEEDED - tags.keys()).intersection(_listed_codes(raw, data, tiff)):
        return Tags(damaged=True)
    numbers = {
        name: _numbers(tags[code], data, tiff.byteorder)
        for code, name in _CODES.items()
        if code in tags
    }
    exif = tags[EXIF_TAG].value if EXIF_TAG in tags else {}
    opcodes = tuple(
        data[tag.valueoffset : tag.valueoffset + tag.count] if (tag := tags.get(code)) else b""
        for code in _OPCODE_LISTS
    )
    end = max(map(sum, zip(raw.dataoffsets, raw.databytecounts, strict=False)), default=0)
    return Tags(numbers, exif if isinstance(exif, dict) else {}, opcodes, end)


def _listed_codes(page: Any, data: bytes, tiff: Any) -> list[int]:
    """Lists a page's tag codes, with those that tifffile skips for lying past the file's end."""
    form = tiff.tiff
    (count,) = struct.unpack_from(form.tagnoformat, data, page.offset)
    starts = (page.offset + form.tagnosize + entry * form.tagsize for entry in range(count))
    return [struct.unpack_from(tiff.byteorder + "H", data, start)[0] for start in starts]


def _readable(pages: Any) -> list[Any]:
    """Lists the pages up to the first broken one: makers bend the format in unused pages."""
    found = []
    try:
        for page in itertools.islice(pages, _MAX_PAGES):
            found.append(page)
    except Exception:
        pass
    return found


def _numbers(tag: Any, data: bytes, byteorder: str) -> Float64:
    """Reads a tag's values from the file, as tifffile's form for them depends on their type."""
    per_value = 2 if tag.dtype in _RATIONALS else 1
    kind = byteorder + tag.dataformat[-1].replace("s", "B")
    values = np.frombuffer(data, kind, tag.count * per_value, tag.valueoffset)
    with np.errstate(all="ignore"):
        real = values[::2] / values[1::2] if per_value == 2 else values.astype(np.float64)
    return np.nan_to_num(real, nan=0, posinf=0, neginf=0)
