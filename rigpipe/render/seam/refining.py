"""Refines a seam's disparities to a fraction of a pixel, by one step of Lucas and Kanade."""

import cv2
import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.methods import simd
from rigpipe.methods.compiling import kernel
from rigpipe.methods.simd import LANES, fma, if_positive, load, store
from rigpipe.render.seam.pair import CameraPair
from rigpipe.render.seam.strip import BAND_ROWS, ROWS, STEP, shifted_band

_STIFFNESS = 1e-4
_OUTLIER = 0.03  # a difference in detail that counts for half
_LATITUDES = (np.arange(BAND_ROWS) + 0.5 - BAND_ROWS / 2) * STEP


def refined(detail: Float32, pair: CameraPair, disparity: Float32) -> tuple[Float32, Float32]:
    """Improves the band's disparity, and finds its slip, from (2, ROWS, columns) detail."""
    columns = detail.shape[2]
    if detail.shape != (2, ROWS, 2 * disparity.shape[1]) or columns % (2 * LANES):
        raise ValueError("a strip does not fit its seam")
    shifts = pair.shifts(cv2.resize(disparity * pair.unit, (columns, BAND_ROWS)), _LATITUDES)
    a, b = (shifted_band(*each)[0] for each in zip(detail[:, None], shifts, strict=True))
    both = cv2.copyMakeBorder(a + b, 1, 1, 1, 1, cv2.BORDER_REFLECT_101)
    sums = np.empty((6, *disparity.shape), np.float32)
    _sum_products(np.asarray(both), a - b, np.empty((6, 2, columns), np.float32), sums)
    xx, xy, yy, ex, ey, ee = (cv2.GaussianBlur(each, (5, 5), 1) for each in sums)
    stiffness = ee + np.float32(_STIFFNESS)
    xx, yy = xx + 4 * stiffness, yy + stiffness
    determinant = xx * yy - xy * xy
    slip = ((xy * ey - yy * ex) / determinant).clip(-1, 1)
    return disparity + ((xx * ey - xy * ex) / determinant).clip(-1, 1), slip


@kernel
def _sum_products(both: Float32, errors: Float32, rows: Float32, sums: Float32) -> None:
    """Averages the normal equations' terms over each 2 x 2 pixels. `both` has a border of one."""
    for y in range(len(errors)):
        for x in range(0, errors.shape[1], LANES):
            gx = (load(both, (y + 1, x + 2)) - load(both, (y + 1, x))) * 0.25
            gy = (load(both, (y + 2, x + 1)) - load(both, (y, x + 1))) * 0.25
            error = load(errors, (y, x))
            weight = 0.25 / fma(error * error, _OUTLIER**-2, 1)
            seen = simd.absolute(gx + gy + error) + 1
            terms = gx * gx, gx * gy, gy * gy, gx * error, gy * error, error * error
            for term in range(6):
                store(rows, (term, y % 2, x), if_positive(seen, terms[term] * weight, 0))
        for term in range(6 * (y % 2)):
            for x in range(0, errors.shape[1], 2 * LANES):
                left = load(rows, (term, 0, x)) + load(rows, (term, 1, x))
                right = load(rows, (term, 0, x + LANES)) + load(rows, (term, 1, x + LANES))
                even, odd = simd.deinterleave(left, right)
                store(sums, (term, y // 2, x // 2), even + odd)
