"""Scales a calibrated lens to frames of another size, and notices those that are not scaled."""

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens

_MAX_STRETCH = 0.02
_MAX_MARGIN = 0.05  # sizes this near differ by a margin, since no binning is so slight


def scaled_to_frames(lens: Lens, size: tuple[int, int], where: str) -> tuple[Lens, str | None]:
    """Returns the lens scaled to `size`, and a warning if the frames may be cropped or padded.

    Raises InputError if they must be.
    """
    if lens.size is None or lens.size == size:
        return lens.with_size(size), None
    (width, height), (new_width, new_height) = lens.size, size
    sizes = f"was calibrated at {width}x{height}, and the frames are {new_width}x{new_height}"
    mend = (
        'If they are cropped or padded, give "offset" beside "size": where the calibration\'s '
        f"first pixel lies in the frame. That is offset = [{(new_width - width) / 2:g}, "
        f"{(new_height - height) / 2:g}] if both share their middle, and [0, 0] if they share "
        "their top left corner."
    )
    low, high = sorted((new_width / width, new_height / height))
    # The two sides may be binned differently. Any other change of shape is a crop.
    if abs(high / low / round(high / low) - 1) > _MAX_STRETCH:
        raise InputError(
            f"{where}: it {sizes}, which is another shape. {mend} If they are also scaled or "
            "turned, calibrate in this sensor mode."
        )
    # A scaled side is rounded to whole pixels.
    same_shape = (high - low) * min(width, height) < max(high, 1)
    if same_shape and abs(high - 1) > _MAX_MARGIN:
        return lens.scaled(size), None
    return lens.scaled(size), f"it {sizes}, so the lens is stretched to fit them. {mend}"
