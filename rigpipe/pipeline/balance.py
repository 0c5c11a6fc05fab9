"""Works out each camera's recipe for a set, so that their views match."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.geometry.image_circle import image_circle_mask
from rigpipe.methods.base import FrameParams
from rigpipe.pipeline.render import RenderParams
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.frame import FrameInfo, NoiseModel, Shading
from rigpipe.raw.shading import combine, vignetting_shading
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

# Past this, metadata is more likely wrong than two cameras of one rig that far apart.
_MAX_EQUALIZING = 256.0


class ColorBalancer:
    """A recipe depends on its own set alone, so a replay or a retry gives the same one."""

    def __init__(self, rig: Rig, sensors: Sequence[Sensor], settings: RunSettings) -> None:
        self._color, self._settings = rig.color, settings
        self._cameras = {sensor.name: sensor.cameras for sensor in sensors}
        self._vignetting = {
            camera.name: _vignetting(camera, sensor)
            for sensor in sensors
            for camera in sensor.cameras
        }
        # No gain may be below 1, or what a camera clipped would come out grey.
        self._least_gain = min(1.0, *(camera.gain[1] for camera in rig.cameras))

    def render_params(self, infos: Mapping[str, FrameInfo]) -> dict[str, RenderParams]:
        """By camera, from the frames of one set by sensor."""
        infos = {name: infos[name] for name in self._cameras if name in infos}
        balance, lifts = self._white_balance(infos), self._lifts(infos)
        return {
            camera.name: self._recipe(camera, info, balance, lifts[name])
            for name, info in infos.items()
            for camera in self._cameras[name]
        }

    def _white_balance(self, infos: Mapping[str, FrameInfo]) -> Float64:
        given = self._color.white_balance
        known = [given] if given else [i.white_balance for i in infos.values() if i.white_balance]
        balance = np.exp(np.log(known).mean(axis=0)) if known else np.ones(3)
        return np.asarray(balance / balance.min())

    def _lifts(self, infos: Mapping[str, FrameInfo]) -> dict[str, float]:
        """Brings every frame up to the one that gathered the most light."""
        exposures = {name: info.exposure for name, info in infos.items() if info.exposure}
        if not self._color.equalize or len(exposures) < len(infos):
            return dict.fromkeys(infos, 1.0)
        most = max(exposures.values(), default=1.0)
        return {name: min(most / each, _MAX_EQUALIZING) for name, each in exposures.items()}

    def _recipe(
        self, camera: Camera, info: FrameInfo, balance: Float64, lift: float
    ) -> RenderParams:
        settings, color = self._settings, self._settings.output.color
        if color == "sensor":
            # The solver borrows detail across colours, which works best on balanced ones.
            gains, shading, matrix = balance, None, np.diag(1 / balance)
        else:
            gains = balance * lift * camera.gain / self._least_gain
            shading = combine(info.shading, self._vignetting[camera.name])
            matrix = np.array(info.srgb_from_camera or np.eye(3)) * 2**self._color.brightness
        measured = info.noise or NoiseModel()
        noise = measured if settings.noise is None else NoiseModel(read=settings.noise**2)
        conditions = FrameParams(
            info.cfa,
            noise.scaled(settings.denoise),
            info.black,
            info.white,
            _tuples(gains),
            shading,
            camera.aberration,
            neutral_highlights=color != "sensor",
        )
        dtype: Any = np.dtype(settings.output.dtype).name
        return RenderParams(conditions, _tuples(matrix), color, dtype)


def _vignetting(camera: Camera, sensor: Sensor) -> Shading | None:
    if camera.vignetting is None:
        return None
    inside = image_circle_mask(camera.lens, sensor.shape)
    folder, layout = sensor.rig_path.parent, sensor.source.layout
    return vignetting_shading(
        camera.vignetting, folder, camera.lens.center, sensor.shape, inside, layout
    )


def _tuples(array: Float64) -> Any:
    return tuple(map(_tuples, array)) if array.ndim > 1 else tuple(array.tolist())
