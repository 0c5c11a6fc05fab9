"""Connects to a GenICam camera through the Aravis library, sets it up, and reads its frames."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Number, Positive, Size, as_choice, suggest, validate
from rigpipe.raw.formats.packing import Layout
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.checks import Levels
from rigpipe.sources.spec import Name, Seconds

log = logging.getLogger(__name__)

_BAYER = re.compile(r"Bayer(RG|GR|GB|BG)(8|10|12|14|16|10p|12p|10Packed|12Packed)")
_PATTERNS = {"RG": "RGGB", "GR": "GRBG", "GB": "GBRG", "BG": "BGGR"}
_REAL_INTERFACES = ("GigEVision", "USB3Vision")
_BUFFER_BYTES = 128 * 2**20
_WAIT_MICROSECONDS = 50_000
# Two threads that open cameras at once corrupt Aravis's parse of their descriptions.
_OPENING = threading.Lock()


class GenicamTable(Levels):
    genicam: Name
    exposure: Annotated[Number, Field(gt=0, le=3600)] | None = None  # seconds
    gain: Number | None = None
    rate: Positive | None = None
    trigger: Name | None = None
    pixel_format: Name | None = None
    size: Size | None = None
    white_balance: tuple[Positive, Positive, Positive] | None = None
    clock: Literal["host", "camera"] = "host"
    timeout: Seconds = 5.0


class CameraLost(Exception):
    """Reports that the camera cannot be reached, for now."""


@dataclass(frozen=True)
class Acquisition:
    """Holds one buffer from the camera: its frame, or the error that made it unusable."""

    frame_id: int
    camera_ns: int  # 0 where the camera has no clock
    host_ns: int
    frame: RawFrame | None
    error: str = ""


@cache
def library() -> tuple[Any, type[Exception]]:
    """Imports Aravis, and returns it with the type of error that it raises."""
    try:
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis, GLib
    except (ImportError, ValueError) as error:
        raise InputError(
            f"GenICam cameras need Aravis 0.8.25 or newer and PyGObject ({error}). On Debian or "
            "Ubuntu: apt install gir1.2-aravis-0.8 libgirepository1.0-dev libcairo2-dev, "
            'then pip install ".[genicam]" in rigpipe\'s folder.'
        ) from None
    # By the newest call that is used: older releases cannot be asked for their version.
    if not hasattr(Aravis.Buffer, "get_image_data"):
        raise InputError(
            "GenICam cameras need Aravis 0.8.25 or newer, and this one is older. Upgrade it: "
            "Debian 12 has 0.8.26."
        )
    return Aravis, GLib.Error


def layout_of(pixel_format: str, size: tuple[int, int], table: GenicamTable) -> Layout:
    """Returns how the bytes of a GenICam pixel format, such as BayerRG12p, are laid out."""
    found = _BAYER.fullmatch(pixel_format)
    if not found:
        raise InputError(f"{pixel_format} is not a Bayer format that rigpipe unpacks.")
    depth = found[2].lower()
    described = {
        "size": size,
        "cfa": _PATTERNS[found[1]],
        "packing": "u8" if depth == "8" else "u16" if depth.isdigit() else depth,
        "white": 2 ** int(depth[:2]) - 1,
    }
    given = table.model_dump(include={"black", "white", "white_balance"}, exclude_none=True)
    return validate(Layout, described | given, pixel_format)


@contextmanager
def connected(table: GenicamTable) -> Iterator["AravisCamera"]:
    """Yields a started camera. Raises InputError for refused settings, and else CameraLost."""
    failure = library()[1]
    camera = AravisCamera(table)
    try:
        with _OPENING:
            camera.start()
        yield camera
    except failure as error:
        raise CameraLost(_message(error)) from None
    finally:
        camera.close()


def _message(error: Exception) -> str:
    return str(getattr(error, "message", error)).rstrip(".")


def _open(name: str) -> Any:
    aravis = library()[0]
    if not name.startswith("Fake"):
        for interface in _REAL_INTERFACES:
            aravis.enable_interface(interface)
        return aravis.Camera.new(name)
    for interface in _REAL_INTERFACES:
        aravis.disable_interface(interface)
    aravis.enable_interface("Fake")
    serial = re.sub(r"[^0-9A-Za-z]", "", name.removeprefix("Fake"))[:15] or "1"
    return aravis.Camera.new_with_device(aravis.FakeDevice.new(serial))


class AravisCamera:
    def __init__(self, table: GenicamTable) -> None:
        self._table = table
        self._camera: Any = None
        self._stream: Any = None
        self._control_lost = False
        self.period = 0.0  # seconds; 0 where unknown
        self.triggered = False

    def start(self) -> None:
        aravis, failure = library()
        camera = self._camera = _open(self._table.genicam)
        self._device = camera.get_device()
        self._handler = self._device.connect("control-lost", self._on_control_lost)
        try:
            self._configure()
        except failure as error:
            self.ping()  # a camera that still answers has refused, and was not unplugged
            raise InputError(
                f"the camera refused a setting: {_message(error)}. Correct the setting, "
                "or close the other program that controls the camera."
            ) from None
        if camera.is_gv_device():
            camera.gv_auto_packet_size()
        payload = camera.get_payload()
        self._stream = camera.create_stream(None, None)
        for _ in range(min(max(_BUFFER_BYTES // payload, 4), 32)):
            self._stream.push_buffer(aravis.Buffer.new_allocate(payload))
        camera.start_acquisition()

    def next_frame(self) -> Acquisition | None:
        """Returns the next buffer, or None if none comes within 50 ms."""
        buffer = self._stream.timeout_pop_buffer(_WAIT_MICROSECONDS)
        if buffer is None:
            if self._control_lost:
                raise CameraLost("it was disconnected")
            return None
        try:
            arrival = buffer.get_system_timestamp() or time.time_ns()
            about = (buffer.get_frame_id(), buffer.get_timestamp(), arrival)
            try:
                return Acquisition(*about, self._decode(buffer))
            except InputError as error:
                return Acquisition(*about, None, str(error))
        finally:
            self._stream.push_buffer(buffer)

    def ping(self) -> None:
        """Raises where the camera no longer answers."""
        if self._camera.is_gv_device() or self._camera.is_uv_device():
            self._device.read_register(0)  # features are cached, and registers are not

    def close(self) -> None:
        if self._camera is not None:
            self._device.disconnect(self._handler)
            with suppress(library()[1]):
                self._camera.stop_acquisition()
        # Aravis lets go of the camera with the last reference to it.
        self._stream = self._device = self._camera = None

    def _on_control_lost(self, _: object) -> None:
        self._control_lost = True

    def _decode(self, buffer: Any) -> RawFrame:
        status = buffer.get_status()
        if status != library()[0].BufferStatus.SUCCESS:
            raise InputError(
                f"a frame arrived broken ({status.value_nick}). Lower the rate, or check the link."
            )
        layout = self._layout
        if padding := buffer.get_image_padding()[0]:
            stride = layout.frame_bytes // layout.size[1] + padding
            layout = layout.model_copy(update={"stride": stride})
        return layout.decode(memoryview(buffer.get_image_data())[: layout.frame_bytes])

    def _configure(self) -> None:
        """Sets what the rig file states, and leaves the rest as the camera has it."""
        aravis, camera, table = library()[0], self._camera, self._table
        camera.set_acquisition_mode(aravis.AcquisitionMode.CONTINUOUS)
        pixel_format = self._choose_format()
        camera.set_pixel_format_from_string(pixel_format)
        if table.size:
            _check_range("size: the width", table.size[0], (1, camera.get_sensor_size()[0]))
            _check_range("size: the height", table.size[1], (1, camera.get_sensor_size()[1]))
            camera.set_region(0, 0, *table.size)
        if table.exposure is not None:
            shortest, longest = camera.get_exposure_time_bounds()
            _check_range("exposure, in seconds,", table.exposure, (shortest / 1e6, longest / 1e6))
            if camera.is_exposure_auto_available():
                camera.set_exposure_time_auto(aravis.Auto.OFF)
            camera.set_exposure_time(table.exposure * 1e6)
        if table.gain is not None:
            _check_range("gain", table.gain, camera.get_gain_bounds())
            if camera.is_gain_auto_available():
                camera.set_gain_auto(aravis.Auto.OFF)
            camera.set_gain(table.gain)
        self._set_timing()
        self._layout = layout_of(pixel_format, tuple(camera.get_region()[2:]), table)

    def _choose_format(self) -> str:
        offered: list[str] = self._camera.dup_available_pixel_formats_as_strings()
        usable = [name for name in offered if _BAYER.fullmatch(name)]
        wanted = self._table.pixel_format and as_choice(self._table.pixel_format, usable)
        if not usable:
            raise InputError(
                f"the camera has no Bayer format, only {', '.join(offered)}. Use a colour camera."
            )
        if wanted is None:
            current: str = self._camera.get_pixel_format_as_string()
            return current if current in usable else usable[0]
        if wanted not in usable:
            raise InputError(
                f'pixel_format = "{wanted}" is not one of the camera\'s Bayer formats, '
                f"which are {', '.join(usable)}."
            )
        return wanted

    def _set_timing(self) -> None:
        camera, table = self._camera, self._table
        if table.trigger is not None:
            self._set_trigger(table.trigger)
        self.triggered = self._has_trigger()
        if table.rate is not None and self.triggered:
            # Aravis turns every trigger off when it sets a rate.
            log.warning(
                'the GenICam camera "%s" waits for a trigger, so rate = %g is not used. Remove '
                'it, or set trigger = "off" to run free.',
                table.genicam,
                table.rate,
            )
        elif table.rate is not None:
            _check_range("rate", table.rate, camera.get_frame_rate_bounds())
            camera.set_frame_rate(table.rate)
        with suppress(library()[1], ZeroDivisionError):
            self.period = max(camera.get_exposure_time() / 1e6, 1 / camera.get_frame_rate())

    def _set_trigger(self, trigger: str) -> None:
        camera = self._camera
        if trigger.lower() == "off":
            camera.clear_triggers()
            return
        # Nothing here would fire a software trigger.
        lines = [name for name in camera.dup_available_trigger_sources() if name != "Software"]
        if (line := as_choice(trigger, lines)) not in lines:
            raise InputError(
                f'trigger = "{trigger}" is not one of the camera\'s inputs. '
                f"{suggest(trigger, [*lines, 'off'])}"
            )
        camera.set_trigger(line)

    def _has_trigger(self) -> bool:
        """Says whether any trigger is on. TriggerMode shows only the selected one's."""
        camera = self._camera
        with suppress(library()[1]):
            if camera.get_string("TriggerMode") == "On":
                return True
            selected = camera.get_string("TriggerSelector")
            try:
                for trigger in camera.dup_available_triggers():
                    camera.set_string("TriggerSelector", trigger)
                    if camera.get_string("TriggerMode") == "On":
                        return True
            finally:
                camera.set_string("TriggerSelector", selected)
        return False


def _check_range(name: str, value: float, bounds: tuple[float, float]) -> None:
    if not bounds[0] <= value <= bounds[1]:
        raise InputError(
            f"{name} is {value:g}, but the camera takes {bounds[0]:g} to {bounds[1]:g}."
        )
