"""Works out each camera's white balance, exposure and shading for a set, so that views match."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rigpipe.core.arrays import Float64
from rigpipe.methods.base import FrameParams
from rigpipe.raw.frame import FrameInfo, Matrix, NoiseModel, Shading, Triple
from rigpipe.raw.metadata.color import balance_for, matrix_for, white_of
from rigpipe.raw.sensor.clipping import ASSUMED_LEVEL
from rigpipe.raw.shading import combine
from rigpipe.render.settings import RenderSettings
from rigpipe.render.task import CameraParams
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.sensors import Sensor
from rigpipe.rig.vignetting import vignetting_shading

# Past this, metadata is more likely wrong than two cameras of one rig that far apart.
_MAX_EXPOSURE_GAIN = 256.0
_UNBALANCED = 1.0, 1.0, 1.0
_IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class ColorBalancer:
    """Makes a set's CameraParams from that set alone, so a replay or a retry gets the same."""

    def __init__(self, rig: Rig, sensors: Sequence[Sensor], settings: RenderSettings) -> None:
        self._color, self._settings = rig.color, settings
        self._cameras = {sensor.name: sensor.cameras for sensor in sensors}
        self._vignetting = {
            camera.name: _vignetting(camera, sensor)
            for sensor in sensors
            for camera in sensor.cameras
        }
        # No gain may be below 1, or what a camera clipped would come out grey.
        self._min_gain = min(1.0, *(camera.gain[1] for camera in rig.cameras))

    def camera_params(self, infos: Mapping[str, FrameInfo]) -> dict[str, CameraParams]:
        """Returns the parameters by camera, from one set's frame info by sensor."""
        infos = {name: infos[name] for name in self._cameras if name in infos}
        balances, exposure_gains = self._white_balances(infos), self._exposure_gains(infos)
        return {
            camera.name: self._params(camera, info, balances[name], exposure_gains[name])
            for name, info in infos.items()
            for camera in self._cameras[name]
        }

    def neighbor_params(self, info: FrameInfo) -> FrameParams:
        """Returns the levels and noise of a frame that is a temporal neighbour."""
        return FrameParams(
            info.cfa,
            self._noise(info),
            info.black,
            info.white,
            neutral_highlights=self._settings.color != "sensor",
            clipping_level=min(info.linear_limit, info.clipping_level),
        )

    def _noise(self, info: FrameInfo) -> NoiseModel:
        sigma = self._settings.noise
        noise = (info.noise or NoiseModel()) if sigma is None else NoiseModel(read=sigma**2)
        return noise.scaled(self._settings.denoise)

    def _white_balances(self, infos: Mapping[str, FrameInfo]) -> dict[str, Triple]:
        """Returns each sensor's multipliers. All of them stand for one light."""
        measured = {name: info.detail_gains for name, info in infos.items() if info.detail_gains}
        if self._settings.color == "sensor" and len(measured) == len(infos):
            return measured  # they serve the method, and are undone
        if given := self._color.white_balance:
            return dict.fromkeys(infos, given)
        known = [info.white_balance for info in infos.values() if info.white_balance]
        if not known:
            return dict.fromkeys(infos, _UNBALANCED)
        mean = _tuples(np.exp(np.log(known).mean(axis=0)))
        return _balances_for_one_white(infos) or dict.fromkeys(infos, mean)

    def _exposure_gains(self, infos: Mapping[str, FrameInfo]) -> dict[str, float]:
        """Returns the gains that bring each frame up to the one that gathered the most light."""
        exposures = {name: info.exposure for name, info in infos.items() if info.exposure}
        if not self._color.equalize or len(exposures) < len(infos):
            return dict.fromkeys(infos, 1.0)
        brightest = max(exposures.values(), default=1.0)
        return {name: min(brightest / each, _MAX_EXPOSURE_GAIN) for name, each in exposures.items()}

    def _params(
        self, camera: Camera, info: FrameInfo, multipliers: Triple, exposure_gain: float
    ) -> CameraParams:
        settings, color = self._settings, self._settings.color
        balance = np.divide(multipliers, min(multipliers))
        if color == "sensor":
            gains, shading, matrix = balance, None, np.diag(1 / balance)
        else:
            exposure_gain *= 2**info.baseline_exposure
            gains = balance * exposure_gain * camera.gain / self._min_gain
            shading = combine(info.shading, self._vignetting[camera.name])
            matrix = np.array(_color_matrix(info, multipliers)) * 2**self._color.brightness
        cut = settings.cut_highlights and color != "sensor"
        frame = FrameParams(
            info.cfa,
            self._noise(info),
            info.black,
            info.white,
            _tuples(gains),
            shading,
            camera.aberration,
            neutral_highlights=color != "sensor",
            clipping_level=ASSUMED_LEVEL if cut else min(info.linear_limit, info.clipping_level),
            cut_highlights=cut,
        )
        return CameraParams(frame, _tuples(matrix))


def _balances_for_one_white(infos: Mapping[str, FrameInfo]) -> dict[str, Triple] | None:
    """Balances unlike sensors for the mean of their whites.

    Different sensors record the same light differently. Returns None for like sensors, and
    where a frame does not say what its white is.
    """
    profiles = {info.color_profile for info in infos.values()}
    if len(profiles) < 2 or not all(profiles):
        return None
    whites = [
        i.white_balance and white_of(i.color_profile, i.white_balance) for i in infos.values()
    ]
    if not (known := [white for white in whites if white]):
        return None
    white = _tuples(np.mean(known, axis=0))
    balances = {name: b for name, i in infos.items() if (b := balance_for(i.color_profile, white))}
    return balances if len(balances) == len(infos) else None


def _color_matrix(info: FrameInfo, balance: Triple) -> Matrix:
    """Returns the profile's matrix for this balance, unless a program has set one of its own."""
    stated, profile = info.srgb_from_camera or _IDENTITY, info.color_profile
    as_shot = profile and info.white_balance and matrix_for(profile, info.white_balance)
    if as_shot and np.abs(np.subtract(as_shot, stated)).max() < 1e-4:
        return matrix_for(profile, balance) or stated
    return stated


def _vignetting(camera: Camera, sensor: Sensor) -> Shading | None:
    if camera.vignetting is None:
        return None
    inside = camera.usable_mask(sensor.shape)
    folder, keys = sensor.rig_path.parent, sensor.source.sensor_keys
    return vignetting_shading(
        camera.vignetting, folder, camera.lens.center, sensor.shape, inside, keys
    )


def _tuples(array: Float64) -> Any:
    return tuple(map(_tuples, array)) if array.ndim > 1 else tuple(array.tolist())
