"""Draws where the corners fell in the frame, and how well each fits."""

import cv2
import numpy as np

from rigpipe.calibration.chessboard.calibrate import Calibration
from rigpipe.core.arrays import Array, Float64
from rigpipe.geometry.rays import cone_rays

_SIDE = 1200
_FONT = cv2.FONT_HERSHEY_SIMPLEX
# Blue, green, red.
_WHITE, _GREY = (255, 255, 255), (170, 170, 170)
_GRADES = ((0.5, (255, 200, 80)), (1.0, (60, 230, 255)), (np.inf, (60, 60, 255)))
_LEGEND = ("under 0.5 px", "under 1 px", "1 px or more")


def coverage_picture(calibration: Calibration) -> Array:
    """Draws the dimmed frame in 8-bit BGR, with a dot for each corner and a ring every 30°."""
    lens, fit = calibration.lens, calibration.fit
    assert lens.size is not None
    scale = _SIDE / max(lens.size)
    size = [max(round(side * scale), 1) for side in lens.size]
    picture: Array = cv2.cvtColor(
        cv2.resize(calibration.max_picture // 4, size), cv2.COLOR_GRAY2BGR
    )

    def placed(pixels: Float64) -> Array:
        return np.rint(np.clip((pixels + 0.5) * scale - 0.5, -1e5, 1e5)).astype(np.int32)

    edge = np.degrees(lens.max_angle)
    rings = [(float(degrees), _GREY) for degrees in range(30, int(edge) - 2, 30)]
    for degrees, color in [*rings, (edge, _WHITE)]:
        ring = placed(lens.project(cone_rays(np.radians(degrees - 1e-3), 360, closed=True)))
        cv2.polylines(picture, [ring], True, color, 1, cv2.LINE_AA)
        _write(picture, f"{degrees:.0f} deg", tuple(ring[0] + (4, 0)), color)

    errors = fit.errors().ravel()
    for index in np.argsort(errors):
        color = next(color for limit, color in _GRADES if errors[index] < limit)
        point = placed(fit.corners.reshape(-1, 2)[index]).tolist()
        cv2.circle(picture, point, 3, color, -1, cv2.LINE_AA)
    cv2.drawMarker(picture, placed(np.array(lens.center)).tolist(), _WHITE, cv2.MARKER_CROSS, 24)

    picture = cv2.copyMakeBorder(picture, 0, 40, 0, max(800 - size[0], 0), cv2.BORDER_CONSTANT)
    summary = f"{len(calibration.used)} photographs, mean error {calibration.mean_error:.2f} px"
    _write(picture, summary, (12, size[1] + 26), _WHITE)
    for place, (label, (_, color)) in enumerate(zip(_LEGEND, _GRADES, strict=True)):
        _write(picture, label, (380 + 135 * place, size[1] + 26), color)
    return picture


def _write(picture: Array, text: str, place: tuple[int, ...], color: tuple[int, int, int]) -> None:
    cv2.putText(picture, text, [int(part) for part in place], _FONT, 0.55, color, 1, cv2.LINE_AA)
