"""Works out each camera's white balance, exposure and shading for a set, so that views match."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.methods.base import FrameParams
from rigpipe.pipeline.render import RenderParams
from rigpipe.pipeline.settings import RunSettings
from rigpipe.raw.frame import FrameInfo, NoiseModel, Shading
from rigpipe.raw.shading import combine, vignetting_shading
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor

# Past this, metadata is more likely wrong than two cameras of one rig that far apart.
_MAX_EXPOSURE_GAIN = 256.0


class ColorBalancer:
    """Makes a set's RenderParams from that set alone, so a replay or a retry gets the same."""

    def __init__(self, rig: Rig, sensors: Sequence[Sensor], settings: RunSettings) -> None:
        self._color, self._settings = rig.color, settings
        self._cameras = {sensor.name: sensor.cameras for sensor in sensors}
        self._vignetting = {
            camera.name: _vignetting(camera, sensor)
            for sensor in sensors
            for camera in sensor.cameras
        }
        # No gain may be below 1, or what a camera clipped would come out grey.
        self._min_gain = min(1.0, *(camera.gain[1] for camera in rig.cameras))

    def render_params(self, infos: Mapping[str, FrameInfo]) -> dict[str, RenderParams]:
        """Returns the parameters by camera, from one set's frame info by sensor."""
        infos = {name: infos[name] for name in self._cameras if name in infos}
        balance, exposure_gains = self._white_balance(infos), self._exposure_gains(infos)
        return {
            camera.name: self._camera_params(camera, info, balance, exposure_gains[name])
            for name, info in infos.items()
            for camera in self._cameras[name]
        }

    def _white_balance(self, infos: Mapping[str, FrameInfo]) -> Float64:
        given = self._color.white_balance
        known = [given] if given else [i.white_balance for i in infos.values() if i.white_balance]
        balance = np.exp(np.log(known).mean(axis=0)) if known else np.ones(3)
        return np.asarray(balance / balance.min())

    def _exposure_gains(self, infos: Mapping[str, FrameInfo]) -> dict[str, float]:
        """Returns the gains that bring each frame up to the one that gathered the most light."""
        exposures = {name: info.exposure for name, info in infos.items() if info.exposure}
        if not self._color.equalize or len(exposures) < len(infos):
            return dict.fromkeys(infos, 1.0)
        brightest = max(exposures.values(), default=1.0)
        return {name: min(brightest / each, _MAX_EXPOSURE_GAIN) for name, each in exposures.items()}

    def _camera_params(
        self, camera: Camera, info: FrameInfo, balance: Float64, exposure_gain: float
    ) -> RenderParams:
        settings, color = self._settings, self._settings.output.color
        if color == "sensor":
            # The solver borrows detail across colours, which works best on balanced ones.
            gains, shading, matrix = balance, None, np.diag(1 / balance)
        else:
            gains = balance * exposure_gain * camera.gain / self._min_gain
            shading = combine(info.shading, self._vignetting[camera.name])
            matrix = np.array(info.srgb_from_camera or np.eye(3)) * 2**self._color.brightness
        measured = info.noise or NoiseModel()
        noise = measured if settings.noise is None else NoiseModel(read=settings.noise**2)
        frame = FrameParams(
            info.cfa,
            noise.scaled(settings.denoise),
            info.black,
            info.white,
            _tuples(gains),
            shading,
            camera.aberration,
            neutral_highlights=color != "sensor",
        )
        return RenderParams(frame, _tuples(matrix), color)


def _vignetting(camera: Camera, sensor: Sensor) -> Shading | None:
    if camera.vignetting is None:
        return None
    inside = camera.usable_mask(sensor.shape)
    folder, layout = sensor.rig_path.parent, sensor.source.layout
    return vignetting_shading(
        camera.vignetting, folder, camera.lens.center, sensor.shape, inside, layout
    )


def _tuples(array: Float64) -> Any:
    return tuple(map(_tuples, array)) if array.ndim > 1 else tuple(array.tolist())
