"""Lists the keys of a rig file, with their types and limits."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rigpipe.core.names import Name
from rigpipe.core.settings import Number, Settings, Size, one_or
from rigpipe.raw.shading import Vignetting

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


class RigTable(Settings):
    format: int = FORMAT
    camera: list[dict[str, Any]] = Field(default_factory=list)
    view: list[dict[str, Any]] = Field(default_factory=list)
    color: ColorTable = Field(default_factory=ColorTable)
    sync: SyncTable = Field(default_factory=SyncTable)
    paper: dict[str, Any] = Field(default_factory=dict)
