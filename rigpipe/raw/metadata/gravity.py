"""Reads which way was down when a raw was taken, from the tags whose axes are known."""

import io
import math
import re
import struct
from contextlib import suppress

from rigpipe.raw.frame import Gravity
from rigpipe.raw.metadata.tiff import EXIF_TAG, TIFF_SIGNATURES, Directory, TiffReader

_ORIENTATION, _XMP, _MAKER_NOTE, _LENS_MODEL = 274, 700, 37500, 42036
_ROLL_BY_ORIENTATION = {3: 180, 4: 180, 5: -90, 6: 90, 7: 90, 8: -90}
_MAX_XMP_BYTES = 2**20
_APPLE_HEADER = b"Apple iOS\0\0\x01MM"
_APPLE_ACCELERATION = (8, 10, 3)  # its entry's tag, type (signed rationals) and count


def read_gravity(data: bytes) -> Gravity | None:
    """Returns what a TIFF-based raw states. A tag that is damaged or out of range gives None."""
    if data[:4] in TIFF_SIGNATURES:
        for read in (_from_apple, _from_xmp):
            with suppress(EOFError, struct.error, ZeroDivisionError):
                if gravity := read(TiffReader(io.BytesIO(data))):
                    return gravity
    return None


def _from_apple(tiff: TiffReader) -> Gravity | None:
    exif: Directory = next(iter(tiff.children(tiff.first, EXIF_TAG)), {})
    note = tiff.data(exif[_MAKER_NOTE]) if _MAKER_NOTE in exif else b""
    if not note.startswith(_APPLE_HEADER):
        return None
    if _LENS_MODEL in exif and "front" in tiff.text(exif[_LENS_MODEL]).lower():
        return None  # its axes are others, and it may be mirrored
    for index in range(struct.unpack_from(">H", note, 14)[0]):
        *entry, offset = struct.unpack_from(">HHII", note, 16 + 12 * index)
        if tuple(entry) == _APPLE_ACCELERATION:
            parts = struct.unpack_from(">6i", note, offset)
            # Gravity in g, towards the screen's right, its top and its viewer. The sensor's rows
            # run from the phone's top to its bottom.
            right, top, viewer = (parts[n] / parts[n + 1] for n in (0, 2, 4))
            if abs((size := math.hypot(right, top, viewer)) - 1) < 0.1:  # or the phone was shaken
                down = -top / size, -right / size, -viewer / size
                return Gravity("Apple's AccelerationVector", down)
    return None


def _from_xmp(tiff: TiffReader) -> Gravity | None:
    if _XMP not in tiff.first:
        return None
    xmp = tiff.data(tiff.first[_XMP])[:_MAX_XMP_BYTES]
    orientation = tiff.numbers(tiff.first[_ORIENTATION])[0] if _ORIENTATION in tiff.first else 1
    turn = _ROLL_BY_ORIENTATION.get(int(orientation), 0)
    pose = _angles(xmp, b"GPano:PosePitchDegrees", b"GPano:PoseRollDegrees")
    if pose and any(pose):  # writers that know no pose put zeros
        return Gravity("GPano's pose angles", _down(pose[0], pose[1] + turn), of_panorama=True)
    pose = _angles(xmp, b"drone-dji:GimbalPitchDegree", b"drone-dji:GimbalRollDegree")
    # Whether a gimbal's roll includes the Orientation tag's turn is not known.
    return Gravity("DJI's gimbal angles", _down(*pose)) if pose and not turn else None


def _angles(xmp: bytes, *names: bytes) -> tuple[float, float] | None:
    """Reads a pitch and a roll, which XMP holds as attributes or as elements."""
    number = rb"""(?:\s*=\s*["']|>)\s*([-+]?\d{1,3}(?:\.\d*)?(?:[eE]-\d+)?)\s*["'<]"""
    pitch, roll = (re.search(name + number, xmp) for name in names)
    if pitch and roll and abs(float(pitch[1])) <= 180 and abs(float(roll[1])) <= 360:
        return float(pitch[1]), float(roll[1])
    return None


def _down(pitch: float, roll: float) -> tuple[float, float, float]:
    """Takes degrees above the horizon, and then clockwise as seen from behind the camera."""
    pitch, roll = math.radians(pitch), math.radians(roll)
    return math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll), -math.sin(pitch)
