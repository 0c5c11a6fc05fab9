"""Names what a DNG states about its picture that rigpipe does not apply."""

import struct
from contextlib import suppress

import numpy as np

from rigpipe.raw.metadata.opcodes import SHADING_OPCODES, split_opcodes
from rigpipe.raw.metadata.tags import Tags

_TAGS = {
    "AsShotICCProfile": (50831,),
    "CurrentICCProfile": (50833,),
    "ProfileHueSatMap": (50938, 50939, 52537),
    "ProfileLookTable": (50982,),
    "ProfileGainTableMap": (52525, 52544),
    "RGBTables": (52543,),
}
_EXTRA_CAMERA_PROFILES = 50933
_OPCODES = {
    3: "FixVignetteRadial",
    4: "FixBadPixelsConstant",
    5: "FixBadPixelsList",
    6: "TrimBounds",
    7: "MapTable",
    8: "MapPolynomial",
    9: "GainMap",
    10: "DeltaPerRow",
    11: "DeltaPerColumn",
    12: "ScalePerRow",
    13: "ScalePerColumn",
}
_WARPS = 1, 2, 14  # the rig's lens model does their work


def unapplied_warnings(tags: Tags) -> list[str]:
    """Returns warnings that name no file, so that all frames of a camera give the same ones."""
    names = [name for name, codes in _TAGS.items() if tags.codes.intersection(codes)]
    curve = tags.numbers.get("ProfileToneCurve", np.zeros(2))
    if not np.array_equal(curve[0::2], curve[1::2]):
        names.append("ProfileToneCurve")
    chosen = tags.texts.get("AsShotProfileName")
    if _EXTRA_CAMERA_PROFILES in tags.codes and chosen not in (None, tags.texts.get("ProfileName")):
        names.append("AsShotProfileName")
    for number in 1, 2, 3:
        applied = (*_WARPS, *(SHADING_OPCODES if number > 1 else ()))
        with suppress(struct.error, ValueError):
            for kind, _ in split_opcodes(tags.blobs.get(f"OpcodeList{number}", b"")):
                if kind not in applied:
                    names.append(f"{_OPCODES.get(kind, 'an unknown opcode')} in OpcodeList{number}")
    if not (names and tags.is_dng):
        return []
    listed = ", ".join(list(dict.fromkeys(names))[:16])
    return [
        f"a DNG states what rigpipe does not apply: {listed}. "
        "Its pictures may differ from a raw converter's."
    ]
