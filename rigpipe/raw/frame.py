"""Defines one camera's frame and the metadata that says what its samples mean.

Whatever comes in fours is in RGGB order, whatever the sensor's pattern: red, the green in red's
rows, the green in blue's rows, blue.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.grid import Grid
from rigpipe.raw.shot import NO_SHOT, Shot

Cfa: TypeAlias = Literal["RGGB", "GRBG", "GBRG", "BGGR"]
Triple: TypeAlias = tuple[float, float, float]
Quad: TypeAlias = tuple[float, float, float, float]
Matrix: TypeAlias = tuple[Triple, Triple, Triple]
Chromaticity: TypeAlias = tuple[float, float]  # CIE x and y

MAX_STOPS = 16  # of a baseline exposure, either way

# The (x, y) of the red sample in each pattern's first 2 x 2 cell.
RED_POSITION: dict[str, tuple[int, int]] = {
    "RGGB": (0, 0),
    "GRBG": (1, 0),
    "GBRG": (0, 1),
    "BGGR": (1, 1),
}
PHASE_COLORS = [0, 1, 1, 2]  # the RGB channel of each sample in an RGGB cell


@dataclass(frozen=True)
class NoiseModel:
    """Holds a DNG-style NoiseProfile: variance = shot * signal + read, with black 0 and white 1."""

    shot: float = 0.0
    read: float = 0.0

    def scaled(self, strength: float) -> "NoiseModel":
        """Returns the model whose standard deviation is `strength` times this one's."""
        return NoiseModel(self.shot * strength**2, self.read * strength**2)


@dataclass(frozen=True, eq=False)
class Shading:
    """Holds smooth gains over the sensor: bilinear between grid points, constant past the last."""

    gains: Float32  # (4, rows, columns)
    origin: tuple[float, float]  # sensor (x, y) of gains[:, 0, 0]
    step: tuple[float, float]  # sensor pixels between grid points, (x, y)

    @property
    def grid(self) -> Grid:
        return Grid(self.gains, self.origin, self.step)


@dataclass(frozen=True)
class IlluminantMatrices:
    """Holds a DNG's matrices for one of its calibration illuminants."""

    white: Chromaticity
    color_matrix: Matrix  # from XYZ to the reference camera's RGB
    calibration: Matrix  # from there to this camera's: AnalogBalance times CameraCalibration
    forward_matrix: Matrix | None = None  # from balanced reference RGB to XYZ under D50


ColorProfile: TypeAlias = tuple[IlluminantMatrices, ...]


@dataclass(frozen=True)
class FrameInfo:
    """Says how to read a frame's samples. None stands for what the source does not know."""

    cfa: Cfa
    black: Quad
    white: float
    white_balance: Triple | None = None  # multipliers, green 1
    srgb_from_camera: Matrix | None = None  # on balanced RGB; each row sums to 1
    exposure: float | None = None  # light gathered: seconds * ISO / 100 / f-number²
    iso: float | None = None
    noise: NoiseModel | None = None
    shading: Shading | None = None
    color_profile: ColorProfile = ()  # gives the matrix for a balance other than `white_balance`
    baseline_exposure: float = 0.0  # stops to add
    linear_limit: float = 1.0  # the share of the range from black to white that is linear
    warnings: tuple[str, ...] = ()  # of what is not applied or is in doubt; a run shows each once
    detail_gains: Triple | None = None  # measured in a file: they even out the colours' contrast
    shot: Shot = field(default=NO_SHOT, compare=False)  # the tags that the output gets
    clipping_level: float = 1.0  # measured before rendering: the share at which samples clip


@dataclass(frozen=True)
class Gravity:
    """Holds a unit vector in the camera's frame: x right, y down, z forward, after any mirror."""

    tag: str  # names it in a report
    down: tuple[float, float, float]
    of_panorama: bool = False  # it is the pose of a panorama's centre, whatever lenses there are


@dataclass(frozen=True, eq=False)
class RawFrame:
    """Holds a Bayer frame: the visible area as stored, with values below black kept."""

    samples: Array  # (height, width) uint8 or uint16
    info: FrameInfo
    timestamp_ns: int | None = None  # since the Unix epoch, where the source has a clock
    name: str = ""  # the file's name, where there is one
    taken_ns: int | None = None  # the time that a raw states, by its camera's own clock
    gravity: Gravity | None = None  # which way was down, where a raw states it


def are_warnings(texts: tuple[str, ...]) -> bool:
    """Whether a frame's warnings, from a file or a peer, are few, short and fit for a terminal."""
    return len(texts) <= 16 and all(len(text) <= 1000 and text.isprintable() for text in texts)


def sites(cfa: Cfa) -> tuple[tuple[int, int], ...]:
    """Returns the (x, y) of each of the four colours in a pattern's first cell, in RGGB order."""
    x, y = RED_POSITION[cfa]
    return (x, y), (1 - x, y), (x, 1 - y), (1 - x, 1 - y)
