"""Collects the tags of a TIFF-based file from IFD0, the raw's own IFD and the Exif IFD."""

import io
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.raw.metadata.tiff import EXIF_TAG, TIFF_SIGNATURES, Directory, TiffReader

CFA, LINEAR_RAW = 32803, 34892  # values of PhotometricInterpretation
FLOATING_POINT = 3  # of SampleFormat

# These say how one directory's image is stored, so no other directory's count.
_STORAGE = {
    "NewSubfileType": 254,
    "ImageWidth": 256,
    "ImageLength": 257,
    "BitsPerSample": 258,
    "Compression": 259,
    "PhotometricInterpretation": 262,
    "StripOffsets": 273,
    "Orientation": 274,
    "SamplesPerPixel": 277,
    "RowsPerStrip": 278,
    "StripByteCounts": 279,
    "MaxSampleValue": 281,
    "PlanarConfiguration": 284,
    "Predictor": 317,
    "TileWidth": 322,
    "TileLength": 323,
    "TileOffsets": 324,
    "TileByteCounts": 325,
    "SampleFormat": 339,
    "SubTileBlockSize": 50974,
    "RowInterleaveFactor": 50975,
    "ColumnInterleaveFactor": 52547,
}
_NUMBERS = {
    "CFARepeatPatternDim": 33421,
    "CFAPattern": 33422,
    "DNGVersion": 50706,
    "CFAPlaneColor": 50710,
    "CFALayout": 50711,
    "LinearizationTable": 50712,
    "BlackLevelRepeatDim": 50713,
    "BlackLevel": 50714,
    "BlackLevelDeltaH": 50715,
    "BlackLevelDeltaV": 50716,
    "WhiteLevel": 50717,
    "AnalogBalance": 50727,
    "AsShotNeutral": 50728,
    "AsShotWhiteXY": 50729,
    "BaselineExposure": 50730,
    "LinearResponseLimit": 50734,
    "ActiveArea": 50829,
    "ProfileToneCurve": 50940,
    "NoiseProfile": 51041,
    "BaselineExposureOffset": 51109,
    "ColorMatrix1": 50721,
    "ColorMatrix2": 50722,
    "ColorMatrix3": 52531,
    "CameraCalibration1": 50723,
    "CameraCalibration2": 50724,
    "CameraCalibration3": 52530,
    "ForwardMatrix1": 50964,
    "ForwardMatrix2": 50965,
    "ForwardMatrix3": 52532,
    "CalibrationIlluminant1": 50778,
    "CalibrationIlluminant2": 50779,
    "CalibrationIlluminant3": 52529,
}
_TEXTS = {
    "Make": 271,
    "CameraCalibrationSignature": 50931,
    "ProfileCalibrationSignature": 50932,
    "AsShotProfileName": 50934,
    "ProfileName": 50936,
}
_BLOBS = {
    "OpcodeList1": 51008,
    "OpcodeList2": 51009,
    "OpcodeList3": 51022,
    "IlluminantData1": 52533,
    "IlluminantData2": 52534,
    "IlluminantData3": 52535,
}
_EXIF = {
    "ExposureTime": 33434,
    "FNumber": 33437,
    "ISOSpeedRatings": 34855,
    "StandardOutputSensitivity": 34865,
    "RecommendedExposureIndex": 34866,
    "ISOSpeed": 34867,
    "ShutterSpeedValue": 37377,
    "ApertureValue": 37378,
    "FocalLengthIn35mmFilm": 41989,
}
_UNUSED_CODE = 255  # SubfileType, which readers pass over


@dataclass(frozen=True)
class Tags:
    """Holds the tags by name. It is empty if the file is no TIFF."""

    numbers: dict[str, Float64] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    blobs: dict[str, bytes] = field(default_factory=dict)
    exif: dict[str, float] = field(default_factory=dict)  # first values; whole ones are ints
    codes: frozenset[int] = frozenset()  # of all tags, with those that are not read
    own: Directory = field(default_factory=dict)  # the raw's directory
    order: str = "<"
    images: int = 0  # how many of the file's images are no previews
    damaged: bool = False

    @property
    def is_dng(self) -> bool:
        return "DNGVersion" in self.numbers

    @property
    def is_plain_tiff(self) -> bool:
        return not self.is_dng and self.first("PhotometricInterpretation", CFA) != CFA

    @property
    def is_tiled(self) -> bool:
        return "TileOffsets" in self.numbers

    @property
    def is_in_strips(self) -> bool:
        height = self.first("ImageLength")
        count = -(-height // max(self.first("RowsPerStrip") or height, 1))
        return not self.is_tiled and len(self.segments) in (1, count)

    @property
    def segments(self) -> list[tuple[int, int]]:
        """Lists the start and length of each tile or strip. A length that is not stated is 0."""
        kind, none = "Tile" if self.is_tiled else "Strip", np.zeros(0)
        starts = self.numbers.get(f"{kind}Offsets", none).tolist()
        lengths = self.numbers.get(f"{kind}ByteCounts", none).tolist() + [0] * len(starts)
        return [(int(start), int(length)) for start, length in zip(starts, lengths, strict=False)]

    def first(self, name: str, default: float = 0.0) -> float:
        """Returns a tag's first value, or `default` if it has none."""
        return float(self.numbers[name][0]) if name in self.numbers else default

    def edit(self, data: bytes, changes: Mapping[str, int | None]) -> bytes:
        """Returns the file with the raw's storage tags set to other values, or hidden by None."""
        edited = None
        for name, value in changes.items():
            if (entry := self.own.get(_STORAGE[name])) and self.first(name) != value:
                edited = edited or bytearray(data)
                form = self.order + ("HHQH6x" if len(entry.field) == 8 else "HHIH2x")
                code = _UNUSED_CODE if value is None else _STORAGE[name]
                struct.pack_into(form, edited, entry.position, code, 3, 1, value or 1)
        return bytes(edited or data)


def read_tags(data: bytes) -> Tags:
    if data[:4] not in TIFF_SIGNATURES:
        return Tags()
    try:
        return _collect(TiffReader(io.BytesIO(data)))
    except EOFError:
        return Tags(damaged=True)


def is_plain_tiff_file(stream: BinaryIO) -> bool:
    """Whether a file is a TIFF and no raw. One that is cut short counts, as it may have been."""
    stream.seek(0)
    if stream.read(4) not in TIFF_SIGNATURES:
        return False
    try:
        return _collect(TiffReader(stream)).is_plain_tiff
    except EOFError:
        return True


def directories(tiff: TiffReader) -> tuple[Directory, list[Directory]]:
    """Returns the raw's own directory and the Exif IFDs, which it or IFD0 may point to."""

    def rank(directory: Directory) -> tuple[bool, bool, float]:
        names = "PhotometricInterpretation", "NewSubfileType", "ImageWidth", "ImageLength"
        kind, preview, width, height = (_first(tiff, directory, _STORAGE[name]) for name in names)
        return kind in (CFA, LINEAR_RAW), not preview, width * height

    images = tiff.images()
    own = max(images, key=rank) if len(images) > 1 else tiff.first
    parents = [own] if own is tiff.first else [tiff.first, own]
    return own, [exif for parent in parents for exif in tiff.children(parent, EXIF_TAG)]


def _collect(tiff: TiffReader) -> Tags:
    own, exifs = directories(tiff)
    every = {code: each[code] for each in (*exifs, tiff.first, own) for code in each}
    numbers = {name: tiff.numbers(own[code]) for name, code in _STORAGE.items() if code in own}
    numbers |= {name: tiff.numbers(every[code]) for name, code in _NUMBERS.items() if code in every}
    if "DNGVersion" in numbers and _first(tiff, every, EXIF_TAG) >= tiff.length:
        raise EOFError
    exif: dict[str, float] = {}
    for directory in (*exifs, own, tiff.first):
        for name, code in _EXIF.items():
            if code in directory and not exif.get(name):  # 0 stands for unknown
                value = _first(tiff, directory, code)
                exif[name] = int(value) if value.is_integer() else value
    return Tags(
        numbers,
        {name: tiff.text(every[code]) for name, code in _TEXTS.items() if code in every},
        {name: tiff.data(every[code]) for name, code in _BLOBS.items() if code in every},
        exif,
        frozenset(every),
        own,
        tiff.order,
        sum(not _first(tiff, each, _STORAGE["NewSubfileType"]) % 2 for each in tiff.images()),
    )


def _first(tiff: TiffReader, directory: Directory, code: int) -> float:
    with suppress(KeyError, EOFError):
        return float(tiff.numbers(directory[code])[0])
    return 0.0
