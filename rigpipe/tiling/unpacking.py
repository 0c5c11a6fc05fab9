"""Fills a tile's crop from its bands of samples."""

from rigpipe.core.arrays import Array
from rigpipe.methods.compiling import kernel


@kernel
def unpack_bands(
    samples: Array,
    pitch: int,
    bands: Array,
    origin: tuple[int, int],
    mirrors: Array,
    crop: Array,
    width: int,
) -> None:
    """Copies the bands into a flat crop of `width`, and mirrors them into its unusable samples.

    `samples` is a flat frame whose rows are `pitch` apart or, if that is 0, the packed bands.
    """
    start = 0
    for band in range(len(bands)):
        x, y, length = bands[band, 0], bands[band, 1], bands[band, 2]
        for row in range(y, y + bands[band, 3]):
            source = samples[row * pitch + x if pitch else start :]
            target = crop[(row - origin[1]) * width + x - origin[0] :]
            for column in range(length):
                target[column] = source[column]
            start += length
    for pair in range(mirrors.shape[1]):
        crop[mirrors[0, pair]] = crop[mirrors[1, pair]]
