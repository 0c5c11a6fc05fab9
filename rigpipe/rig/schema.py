"""Lists the keys of a rig file, with their types and limits."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from rigpipe.core.arrays import Float64
from rigpipe.core.names import Name
from rigpipe.core.settings import Number, Settings, Size, one_or
from rigpipe.geometry.pose import Pose, angles, rotation
from rigpipe.rig.panorama_size import parse_size
from rigpipe.rig.vignetting import Vignetting

FORMAT = 1


Angle = Annotated[Number, Field(ge=-720, le=720)]
Gain = Annotated[Number, Field(ge=1 / 64, le=64)]
Magnification = Annotated[Number, Field(ge=0.98, le=1.02)]


class Posed(Settings):
    """Models the angles of a camera or a view, in degrees."""

    yaw: Angle | None = None
    pitch: Angle | None = None
    roll: Angle | None = None

    def angles(self) -> tuple[float, float, float] | None:
        """Returns yaw, pitch and roll, or None where the table gives no angle at all."""
        if self.yaw is None and self.pitch is None and self.roll is None:
            return None
        return self.yaw or 0.0, self.pitch or 0.0, self.roll or 0.0


class AberrationTable(Settings):
    """Models a camera's `aberration`: the size of red's and blue's images, over green's."""

    red: Magnification = 1.0
    blue: Magnification = 1.0


class CameraTable(Posed):
    name: Name
    lens: dict[str, Any]
    source: Any = None
    mirror: bool = False
    time_offset: Annotated[Number, Field(ge=-4e9, le=4e9)] = 0.0
    gain: Annotated[tuple[Gain, Gain, Gain], one_or(3)] = (1.0, 1.0, 1.0)
    vignetting: Vignetting | None = None
    aberration: AberrationTable | None = None


class ViewTable(Posed):
    name: Name
    camera: str
    projection: Literal["pinhole", "equirect"] | None = None
    size: Size | None = None
    fov: Annotated[Number, Field(gt=0, lt=180)] | None = None
    map: str | None = None


class ColorTable(Settings):
    """Models the [color] table. `brightness` is in stops."""

    white_balance: tuple[Gain, Gain, Gain] | None = None
    brightness: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    equalize: bool = True


class SyncTable(Settings):
    match: Literal["auto", "time", "number", "order"] = "auto"
    tolerance: Annotated[Number, Field(ge=0, le=3600)] | None = None  # seconds
    correct_clocks: bool = True

    @property
    def tolerance_ns(self) -> int | None:
        return None if self.tolerance is None else round(self.tolerance * 1e9)


def _hex_color(text: str) -> str:
    """Spells a colour as "#rrggbb"."""
    word = text.strip().lower()
    digits = {"black": "000", "white": "fff"}.get(word, word.removeprefix("#"))
    if not re.fullmatch("(?:[0-9a-f]{3}){1,2}", digits):
        raise ValueError('write a colour as "#rrggbb", "black" or "white"')
    return "#" + "".join(digit * (6 // len(digits)) for digit in digits)


class NadirTable(Settings):
    """Models the disc that covers the tripod. With no `color`, it is filled from the ground."""

    fov: Annotated[Number, Field(ge=1, le=160)] = 40.0  # degrees across
    color: Annotated[str, AfterValidator(_hex_color)] | None = None
    image: str | None = None

    @property
    def rgb(self) -> tuple[float, ...] | None:
        """The colour as sRGB, from 0 to 1."""
        return tuple(part / 255 for part in bytes.fromhex(self.color[1:])) if self.color else None


class PanoramaTable(Settings):
    """Models the [panorama] table. The angles say where its middle looks, as a view's do."""

    yaw: Angle = 0.0
    pitch: Angle = 0.0
    roll: Angle = 0.0
    size: Annotated[tuple[int, int], BeforeValidator(parse_size)] | None = None
    nadir: NadirTable | None = None

    @property
    def is_turned(self) -> bool:
        return any((self.yaw, self.pitch, self.roll))

    @property
    def rig_from_panorama(self) -> Float64:
        return rotation(self.yaw, self.pitch, self.roll)

    def pose_of(self, pose: Pose) -> Pose:
        """Turns a pose in the rig's frame into one in the panorama's."""
        return angles(self.rig_from_panorama.T @ rotation(*pose)) if self.is_turned else pose


class RigTable(Settings):
    format: int = FORMAT
    camera: list[dict[str, Any]] = Field(default_factory=list)
    view: list[dict[str, Any]] = Field(default_factory=list)
    color: ColorTable = Field(default_factory=ColorTable)
    sync: SyncTable = Field(default_factory=SyncTable)
    panorama: PanoramaTable = Field(default_factory=PanoramaTable)
    paper: dict[str, Any] = Field(default_factory=dict)
