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


def speckle(shape=(48, 64), low=300, high=4000):
    return np.random.default_rng(1).integers(low, high, shape).astype(np.uint16)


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
