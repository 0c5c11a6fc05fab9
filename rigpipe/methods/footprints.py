"""Sets how far resampling reaches, and the filter that antialiases a coarse view."""

import math

# Between these steps on the sensor, a pixel goes from the spline's value to its footprint's mean.
FILTERED_FROM, FILTERED_AT = 1.35, 1.7
MAX_STEP = 64.0
# The footprint's weight is (1 - q)³ (1 - LOBE q), q being the squared distance over RADIUS².
RADIUS, LOBE = 1.8, 2.65
ROUNDING = 2.0  # added to the footprint's squared axes, since the coefficients are sharpened
# `warping` first adds SOFTENING to its cubic's softness, by SOFT_AT, and then fades to that mean.
SOFTENING, SOFT_AT = 1.3, 1.55
STRAIGHT = 0.8  # a table that turns by more than this cosine at a pixel is broken there
SHIFT_TAPS = 4  # of the Lagrange interpolation that undoes aberration


def is_filtered(longest_step: float) -> bool:
    return longest_step > FILTERED_FROM - 0.01


def radius(longest_step: float) -> int:
    """Returns how far from a table entry a coefficient can affect it, in samples."""
    if not is_filtered(longest_step):
        return 2
    return math.ceil(RADIUS * math.sqrt(2 * min(longest_step, MAX_STEP) ** 2 + ROUNDING)) + 1


def warp_radius(longest_step: float) -> int:
    """Is `radius` for `warping.warp`, whose colours lie on cells."""
    if not longest_step > SOFT_AT - 0.01:
        return 3
    return max(radius(longest_step), math.ceil(3.2 * min(longest_step, MAX_STEP)) + 1)
