"""Renders a region of the panorama, from the cameras that show in it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.grid import Grid
from rigpipe.methods.base import Method
from rigpipe.methods.workspace import borrowed_workspace
from rigpipe.render.encoding import yuv
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.encoding.rgb import encode
from rigpipe.render.encoding.yuv_encoding import encode_yuv
from rigpipe.render.grid_kernels import differs
from rigpipe.render.region.blend import PatchBlender
from rigpipe.render.region.widening import widen
from rigpipe.render.task import LoadedInput
from rigpipe.tiling.patches import Patch
from rigpipe.tiling.tile import bounding_placement

_IDENTITY = np.eye(3, dtype=np.float32)
_NO_GAINS = Grid.constant(3, 1)
_MAX_PIXELS = 2**24


def render_region(
    method: Method,
    inputs: Sequence[LoadedInput],
    seam_gains: Sequence[Grid | None],
    seam_shifts: Sequence[Grid | None],
    encoding: Encoding,
) -> Array:
    """Renders the rectangle around the inputs' patches, black where none of them sees.

    Each input has its own gains and shifts. Returns a picture such as `yuv.blank` gives.
    """
    ((_, left, top, width, height),) = bounding_placement(
        i.tile.placements for i in inputs
    ).tolist()
    if width * height > _MAX_PIXELS:
        raise ValueError("a region of the panorama is too large")
    out = yuv.blank((width, height), encoding.pixel_format)
    color, roll_off = encoding.color, encoding.roll_off
    subsampled = yuv.planes(out) if encoding.pixel_format == yuv.FORMAT else None
    sharing = defaultdict[tuple[int, ...], list[Patch]](list)
    for patch in (patch for each in inputs for patch in each.tile.patches):
        sharing[patch.placement].append(patch)
    with borrowed_workspace("blending") as workspace:
        blender = PatchBlender(method.patch, workspace)
        for each, gains, shifts in zip(inputs, seam_gains, seam_shifts, strict=True):
            own, gains = np.array(each.params.matrix, np.float32), gains or _NO_GAINS
            plain = ~differs(gains, each.tile.placements[:, 1:], 1)
            solved = each.solve(method, [shifts], half_chroma=subsampled is not None)
            for patch, planes, is_plain in zip(
                each.tile.patches, solved, plain.tolist(), strict=True
            ):
                matrix, members = own, sharing[patch.placement]
                if patch.stride > 1:
                    planes = widen(planes, patch.stride, workspace)
                if len(members) > 1 or patch.mask is not None or not is_plain:
                    white = each.params.frame.clipped_white
                    total = blender.add(planes, own, gains, white, patch, members)
                    if total is None:
                        continue
                    planes, matrix = total, _IDENTITY
                _, x, y, w, h = patch.placement
                x, y = x - left, y - top
                if subsampled:
                    encode_yuv(planes, matrix, subsampled, (x, y, w, h), roll_off)
                else:
                    encode(planes, None, matrix, color, out[y : y + h, x : x + w], roll_off)
    return out
