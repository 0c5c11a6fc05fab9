"""Marks an MP4 as a whole equirectangular sphere, by both of Google's spherical video schemes."""

import struct
from pathlib import Path

_V1_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
_V1_XML = (
    b'<?xml version="1.0"?><rdf:SphericalVideo'
    b' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
    b' xmlns:GSpherical="http://ns.google.com/videos/1.0/spherical/">'
    b"<GSpherical:Spherical>true</GSpherical:Spherical>"
    b"<GSpherical:Stitched>true</GSpherical:Stitched>"
    b"<GSpherical:StitchingSoftware>rigpipe</GSpherical:StitchingSoftware>"
    b"<GSpherical:ProjectionType>equirectangular</GSpherical:ProjectionType>"
    b"</rdf:SphericalVideo>"
)
_SAMPLE_ENTRY = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"
_FIELDS_BEFORE_CHILDREN = {b"stsd": 8, b"avc1": 78}


def mark_spherical(path: Path) -> None:
    """Adds the tags in place. `moov` must be the last box, so that growing it moves no sample."""
    projection = _box(b"prhd", bytes(16)) + _box(b"equi", bytes(20))
    sv3d = _box(b"sv3d", _box(b"svhd", bytes(4) + b"rigpipe\0") + _box(b"proj", projection))
    with path.open("r+b") as file:
        start = 0
        while (header := file.read(16))[4:8] != b"moov":
            size, _, large_size = struct.unpack(">I4sQ", header)
            start = file.seek(start + (large_size if size == 1 else size))
        # The specification puts it after the boxes that are required, and before optional ones.
        moov = _insert(header + file.read(), _SAMPLE_ENTRY, sv3d, after=b"avcC")
        file.seek(start)
        file.write(_insert(moov, _SAMPLE_ENTRY[:2], _box(b"uuid", _V1_UUID + _V1_XML)))


def _box(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(body), kind) + body


def _find(boxes: bytes, kind: bytes) -> tuple[int, int]:
    """Returns the start and end of the first box of this kind."""
    start = 0
    while (header := struct.unpack_from(">I4s", boxes, start))[1] != kind:
        start += header[0]
    return start, start + header[0]


def _insert(boxes: bytes, route: tuple[bytes, ...], new: bytes, after: bytes = b"") -> bytes:
    """Adds `new` to the box that `route` leads down to: after its child `after`, or at its end."""
    if not route:
        end = _find(boxes, after)[1] if after else len(boxes)
        return boxes[:end] + new + boxes[end:]
    start, end = _find(boxes, route[0])
    children = start + 8 + _FIELDS_BEFORE_CHILDREN.get(route[0], 0)
    body = boxes[start + 8 : children] + _insert(boxes[children:end], route[1:], new, after)
    return boxes[:start] + _box(route[0], body) + boxes[end:]
