"""Turns the picture in an image file into a raw frame, and checks that it is the stated mosaic."""

from dataclasses import dataclass, replace

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.raw.formats.levels import as_integers, with_levels
from rigpipe.raw.formats.refusals import Refusal
from rigpipe.raw.frame import Cfa, FrameInfo, Quad, RawFrame, sites
from rigpipe.raw.shot import NO_SHOT, Shot

_BLOCK = 8  # cells a side, over which noise averages out


@dataclass(frozen=True, eq=False)
class StoredPicture:
    """Holds an image file's pixels, top row first, and what its header says of them."""

    pixels: Array  # (height, width) or (height, width, channels); unsigned, or else floats
    largest: float | None  # the value at which the format ends; None for floats
    white: float | None = None
    cfa: Cfa | None = None
    exposure: float | None = None
    iso: float | None = None
    taken_ns: int | None = None
    warnings: tuple[str, ...] = ()
    shot: Shot = NO_SHOT


def mosaic_frame(
    picture: StoredPicture, name: str, cfa: Cfa | None, black: Quad | None, white: float | None
) -> RawFrame:
    """Builds the frame. The rig file's `cfa`, `black` and `white` overrule the header."""
    samples, warnings = _one_plane(picture.pixels), list(picture.warnings)
    if not (pattern := cfa or picture.cfa):
        raise Refusal(
            "it does not state its Bayer pattern. Give that in the rig file: "
            'source = { files = "...", cfa = "RGGB" }.'
        )
    if picture.cfa not in (None, pattern):
        warnings.append(pattern_warning(pattern, picture.cfa))
    if white:
        _check_white(samples, white, picture.largest)
    elif not (white := picture.white):
        white = picture.largest or _white_of_floats(samples)
        if white > 2**14 and _could_have_fewer_bits(samples, white):
            warnings.append(
                f"a mosaic's white is taken to be {white:g}, yet no sample reaches a quarter of "
                "that. If the camera has 10, 12 or 14 bits, the pictures are too dark: give its "
                "source white = 1023, 4095 or 16383."
            )
    info = FrameInfo(
        pattern, (0.0, 0.0, 0.0, 0.0), white, None, None, picture.exposure, picture.iso
    )
    samples, info = as_integers(samples, with_levels(info, black, white))
    warnings += _pattern_warnings(samples, info)
    info = replace(info, warnings=tuple(warnings), shot=picture.shot)
    return RawFrame(samples, info, picture.taken_ns, name, picture.taken_ns)


def pattern_warning(given: Cfa, stated: Cfa | None) -> str:
    return f'a source gives cfa = "{given}", which is used, but its files state {stated}.'


def _one_plane(pixels: Array) -> Array:
    """Returns grey that was stored as RGB, or with alpha, as one plane."""
    if pixels.ndim == 2:
        return np.ascontiguousarray(pixels)
    first = np.ascontiguousarray(pixels[..., 0])
    others = (1, 2) if pixels.shape[2] > 2 else ()
    if not all(np.array_equal(first, pixels[..., channel]) for channel in others):
        raise Refusal(
            "it is a developed colour picture, not a Bayer mosaic, which has one value a pixel. "
            "Set the camera to save raw Bayer data, such as BayerRG8 or RAW16."
        )
    return first


def _check_white(samples: Array, white: float, largest: float | None) -> None:
    if largest and white > 1.01 * largest:
        raise Refusal(
            f"white = {white:g} is more than the file can hold. Lower it to {largest:g} or less."
        )
    some = samples[::7, ::7]
    if largest and np.mean(some > 4 * white) > 0.1:
        raise Refusal(
            f"many samples are far above white = {white:g}, up to {some.max():g}. Give black and "
            "white as they are stored: some cameras put their bits at the top of each word."
        )


def _white_of_floats(samples: Array) -> float:
    """Programs scale floats to 1, or else keep a 16-bit camera's counts."""
    return 65535.0 if np.mean(samples[::7, ::7] > 16) > 0.1 else 1.0


def _could_have_fewer_bits(samples: Array, white: float) -> bool:
    """A dark frame looks just the same, so this is a reason to warn and never to rescale."""
    at_the_top = samples.dtype.kind == "u" and not (samples[::7, ::7] & 3).any()
    return not at_the_top and not (samples.max() > white / 4)


def _pattern_warnings(samples: Array, info: FrameInfo) -> list[str]:
    """Warns of a picture with no colour pattern, or with its two greens on the other diagonal."""
    rows, columns = (side // (2 * _BLOCK) for side in samples.shape)
    whole = samples[: rows * 2 * _BLOCK, : columns * 2 * _BLOCK]
    sums = whole.reshape(rows, _BLOCK, 2, -1).sum(axis=1, dtype=np.uint32)
    red, green, other_green, blue = (
        sums[:, y, x::2].reshape(rows, columns, _BLOCK).sum(axis=2) / _BLOCK**2 - black
        for (x, y), black in zip(sites(info.cfa), info.black, strict=True)
    )
    means = [float(plane.mean()) for plane in (red, green, other_green, blue)]
    level = max(sum(means) / 4, 1)
    if rows * columns < 16:
        return []
    slope = 2 / min(samples.shape)  # what a gradient makes of the sites' offsets
    if np.ptp(means) < (0.003 + slope) * level and green.std() > 0.12 * level:
        return [
            "a mosaic shows no colour pattern. If it is a grey or developed picture, set the "
            "camera to save raw Bayer data."
        ]
    greens, others = np.abs(green - other_green).mean(), np.abs(red - blue).mean()
    # A sensor's two greens are alike and, unless the light is coloured, brighter than the others.
    only_others_alike = greens > max(2.5 * others, (0.03 + slope) * level)
    others_alike = abs(means[0] - means[3]) < (0.003 + slope) * level
    if only_others_alike or (others_alike and means[0] - max(means[1:3]) > 0.2 * level):
        likely = '"GRBG" or "GBRG"' if info.cfa[1] == "G" else '"RGGB" or "BGGR"'
        return [f"a mosaic's greens are not where {info.cfa} has them. Try cfa = {likely}."]
    return []
