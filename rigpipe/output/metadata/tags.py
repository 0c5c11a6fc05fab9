"""Builds the metadata of output files: colour descriptions, ICC profiles and XMP."""

import struct
from functools import cache

import numpy as np

from rigpipe.render.encoding.base import Color
from rigpipe.render.encoding.display import decode_srgb

DESCRIPTIONS: dict[Color, str] = {
    "srgb": "sRGB",
    "linear": "linear RGB, sRGB primaries",
    "sensor": "linear sensor RGB, no white balance or colour matrix",
}
# White, red, green and blue as x, y.
SRGB_CHROMATICITIES = (0.3127, 0.3290), (0.64, 0.33), (0.30, 0.60), (0.15, 0.06)

_D50 = 0.96420, 1.0, 0.82491
_PRIMARIES_AT_D50 = {
    b"rXYZ": (0.43607, 0.22249, 0.01392),
    b"gXYZ": (0.38515, 0.71687, 0.09708),
    b"bXYZ": (0.14307, 0.06061, 0.71410),
}


@cache
def icc_profile(color: Color) -> bytes | None:
    """Builds a version 2 display profile. A sensor's primaries are unknown, so it gets none."""
    if color == "sensor":
        return None
    name = DESCRIPTIONS[color].encode() + b"\0"
    curve = decode_srgb(np.linspace(0, 1, 1024)) if color == "srgb" else np.empty(0)
    table = np.rint(curve * 65535).astype(">u2")
    tone = struct.pack(">4s4xI", b"curv", len(table)) + table.tobytes()
    tags = {
        b"desc": struct.pack(">4s4xI", b"desc", len(name)) + name + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        **{tag: b"XYZ \0\0\0\0" + _fixed(xyz) for tag, xyz in _PRIMARIES_AT_D50.items()},
        b"wtpt": b"XYZ \0\0\0\0" + _fixed(_D50),
        **dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), tone),
    }
    start = 128 + 4 + 12 * len(tags)
    index, body, offsets = struct.pack(">I", len(tags)), b"", {}
    for tag, data in tags.items():
        if data not in offsets:
            offsets[data] = start + len(body)
            body += data + bytes(-len(data) % 4)
        index += struct.pack(">4sII", tag, offsets[data], len(data))
    header = struct.pack(">I4xI12s", start + len(body), 0x02100000, b"mntrRGB XYZ ")
    header += struct.pack(">6H4s28x", 2000, 1, 1, 0, 0, 0, b"acsp") + _fixed(_D50)
    return header.ljust(128, b"\0") + index + body


def _fixed(xyz: tuple[float, float, float]) -> bytes:
    return struct.pack(">3i", *(round(part * 65536) for part in xyz))


def xmp_packet(
    color: Color, shape: tuple[int, ...], sphere: bool, heading: float | None = None
) -> bytes:
    """Builds XMP with the colour in words and, for a whole sphere, the GPano tags for viewers."""
    gpano: dict[str, object] = {}
    if sphere:
        height, width = shape
        gpano = {
            "ProjectionType": "equirectangular",
            "UsePanoramaViewer": "True",
            "StitchingSoftware": "rigpipe",
            "FullPanoWidthPixels": width,
            "FullPanoHeightPixels": height,
            "CroppedAreaImageWidthPixels": width,
            "CroppedAreaImageHeightPixels": height,
            "CroppedAreaLeftPixels": 0,
            "CroppedAreaTopPixels": 0,
        }
        if heading is not None:
            gpano["PoseHeadingDegrees"] = f"{round(heading, 2) % 360:g}"
    return (
        '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/"'
        + (' xmlns:GPano="http://ns.google.com/photos/1.0/panorama/">' if gpano else ">")
        + "".join(f"<GPano:{key}>{value}</GPano:{key}>" for key, value in gpano.items())
        + f'<dc:description><rdf:Alt><rdf:li xml:lang="x-default">{DESCRIPTIONS[color]}</rdf:li>'
        "</rdf:Alt></dc:description></rdf:Description></rdf:RDF></x:xmpmeta>"
        '<?xpacket end="w"?>'
    ).encode()
