"""DNGs with whatever tags a test needs, written straight from the specification."""

import struct

import numpy as np
import tifffile

# A Canon 5D's ColorMatrix.
CAMERA_FROM_XYZ = np.array([6347, -479, -972, -8297, 15954, 2480, -1968, 2131, 7649]) / 1e4
_TAGS = {
    "Make": (271, "s"),
    "DateTime": (306, "s"),
    "CFARepeatPatternDim": (33421, "H"),
    "CFAPattern": (33422, "B"),
    "ExposureTime": (33434, "2I"),
    "DNGVersion": (50706, "B"),
    "UniqueCameraModel": (50708, "s"),
    "CFAPlaneColor": (50710, "B"),
    "LinearizationTable": (50712, "H"),
    "BlackLevelRepeatDim": (50713, "H"),
    "BlackLevel": (50714, "2I"),
    "BlackLevelDeltaH": (50715, "2i"),
    "BlackLevelDeltaV": (50716, "2i"),
    "WhiteLevel": (50717, "I"),
    "ColorMatrix1": (50721, "2i"),
    "AsShotNeutral": (50728, "2I"),
    "LinearResponseLimit": (50734, "2I"),
    "ActiveArea": (50829, "I"),
    "OpcodeList2": (51009, "B"),
    "OpcodeList3": (51022, "B"),
    "NoiseProfile": (51041, "d"),
}
_CODES = {"IlluminantData3": 52535, "TimeZoneOffset": 34858}
_CODES |= {name: code for code, name in tifffile.TIFF.GPS_TAGS.items()}
_TYPES = {"CFAPattern": 1, "DNGVersion": 1} | dict.fromkeys(
    ("CFARepeatPatternDim", "BlackLevelRepeatDim", "LinearizationTable", "BitsPerSample"), 3
)


def speckle(shape=(48, 64), low=300, high=4000):
    return np.random.default_rng(1).integers(low, high, shape).astype(np.uint16)


def packed(samples, bits):
    digits = samples[..., None] >> np.arange(bits)[::-1] & 1
    return np.packbits(digits.reshape(len(samples), -1).astype(np.uint8), axis=1).tobytes()


def make_dng(path, samples=None, cfa="RGGB", write=None, **tags):
    """A tag that is None is left out. `write` holds arguments for tifffile."""
    tags = {
        "Make": "Test",
        "UniqueCameraModel": "Test camera",
        "DNGVersion": (1, 4, 0, 0),
        "CFARepeatPatternDim": (2, 2),
        "CFAPattern": ["RGB".index(letter) for letter in cfa],
        "WhiteLevel": 4095,
        "ColorMatrix1": CAMERA_FROM_XYZ,
        "AsShotNeutral": (0.5, 1, 0.8),
    } | tags
    extra = [_tag(*_TAGS[name], value) for name, value in tags.items() if value is not None]
    options = {"photometric": "cfa", "subfiletype": 0, "metadata": None} | (write or {})
    tifffile.imwrite(path, speckle() if samples is None else samples, extratags=extra, **options)
    return path


def _tag(code, kind, value):
    if isinstance(value, str | bytes):
        return code, kind, len(value), value, True
    values = np.ravel(value).tolist()
    count = len(values)
    if kind in ("2I", "2i"):
        values = [part for number in values for part in (round(number * 10_000), 10_000)]
    return code, kind, count, values, True


def build_dng(path, segments=None, first=None, exif=None, gps=None, **tags):
    """Lays a DNG out byte by byte, with the quirks and tag places that tifffile does not write.

    `tags` go into the raw's IFD. With `first`, that is a SubIFD of an IFD0 with those tags.
    `segments` are the strips' bytes, or the tiles' if a tag is `TileOffsets=True`.
    """
    segments = segments or [speckle().astype("<u2").tobytes()]
    body, starts = bytearray(b"II*\0\0\0\0\0"), []
    for segment in segments:
        starts.append(len(body))
        body += segment + bytes(tags.get("gap", 0))
    tags.pop("gap", None)
    kind = "Tile" if tags.pop("TileOffsets", None) else "Strip"
    own = {
        "NewSubfileType": 0,
        "ImageWidth": 64,
        "ImageLength": 48,
        "BitsPerSample": 16,
        "Compression": 1,
        "PhotometricInterpretation": 32803,
        "SamplesPerPixel": 1,
        f"{kind}Offsets": starts,
        f"{kind}ByteCounts": [len(segment) for segment in segments],
        "CFARepeatPatternDim": (2, 2),
        "CFAPattern": (0, 1, 1, 2),
        "WhiteLevel": 4095,
    }
    shared = {"Make": "Test", "DNGVersion": (1, 4, 0, 0), "ColorMatrix1": CAMERA_FROM_XYZ}
    shared |= {"AsShotNeutral": (0.5, 1, 0.8), "ExifTag": exif and _append_directory(body, exif)}
    shared |= {"GPSTag": gps and _append_directory(body, gps)}
    if first is None:
        start = _append_directory(body, own | shared | tags)
    else:
        preview = {"NewSubfileType": 1, "SubIFDs": _append_directory(body, own | tags)}
        start = _append_directory(body, preview | shared | first)
    body[4:8] = struct.pack("<I", start)
    path.write_bytes(body)
    return path


def _append_directory(body, tags):
    """Appends the values and then the directory, whose offset it returns."""
    entries = []
    for name, value in tags.items():
        if value is None:
            continue
        code = _CODES[name] if name in _CODES else tifffile.TIFF.TAGS[name]
        if isinstance(value, str | bytes):
            kind, data = (2, value.encode() + b"\0") if isinstance(value, str) else (7, value)
            count = len(data)
        else:
            values = np.ravel(value)
            kind, count = _TYPES.get(name, 10 if values.dtype.kind == "f" else 4), values.size
            if kind == 10:
                values = np.column_stack([np.rint(values * 10**6), np.full(count, 10**6)])
            data = values.astype({1: "u1", 3: "<u2"}.get(kind, "<i4")).tobytes()
        if len(data) > 4:
            body += data + bytes(len(data) % 2)
            data = struct.pack("<I", len(body) - len(data) - len(data) % 2)
        entries.append((code, kind, count, data))
    start = len(body)
    body += struct.pack("<H", len(entries))
    body += b"".join(struct.pack("<HHI4s", *entry) for entry in sorted(entries)) + bytes(4)
    return start


def overwrite(path, **tags):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value)
    return path


def opcode_list(*opcodes):
    packed = (struct.pack(">4I", kind, 0x01030000, 1, len(body)) + body for kind, body in opcodes)
    return struct.pack(">I", len(opcodes)) + b"".join(packed)


def gain_map(gains, area, pitch=1, planes=1):
    """`gains`, (rows, columns[, planes]), span the image; `area` is top, left, bottom, right."""
    gains = np.atleast_3d(gains)
    rows, columns, depth = gains.shape
    spacing = 1 / max(rows - 1, 1), 1 / max(columns - 1, 1)
    head = struct.pack(
        ">10I4dI", *area, 0, planes, pitch, pitch, rows, columns, *spacing, 0, 0, depth
    )
    return 9, head + gains.astype(">f4").tobytes()
