"""Only Aravis's Fake camera is opened: looking for real ones would broadcast on the network."""

import itertools
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.raw.frame import RawFrame
from rigpipe.sources.base import Fault
from rigpipe.sources.live import aravis
from rigpipe.sources.live.aravis import GenicamTable
from tests.sources.capturing import running, source, wait_until
from tests.support import ROOT, unavailable


@pytest.fixture
def opened(monkeypatch):
    """The Fake cameras that have been opened, as Aravis has them."""
    try:
        aravis.library()
    except InputError as error:
        unavailable(str(error))
    cameras, really_open = [], aravis._open

    def open_fake(name):
        assert name.startswith("Fake")
        cameras.append(really_open(name))
        return cameras[-1]

    monkeypatch.setattr(aravis, "_open", open_fake)
    return cameras


def fake(name="Fake_1", **keys):
    return source(ROOT, genicam=name, **{"size": [64, 48], "rate": 50, **keys})


def test_two_cameras_with_their_own_settings(opened):
    before = time.time_ns()
    first = fake(pixel_format="BayerGR8", exposure=0.004, gain=2, black=3)
    second = fake("Fake_2", size=[32, 32], rate=20, clock="camera", trigger="off")
    with running(first) as one, running(second) as other:
        ones, others = [one.next() for _ in range(8)], [other.next() for _ in range(4)]
    assert {(f.samples.shape, f.info.cfa, f.info.white) for f in ones} == {((48, 64), "GRBG", 255)}
    assert {(f.samples.shape, f.info.cfa) for f in others} == {((32, 32), "BGGR")}
    assert ones[0].info.black == (3, 3, 3, 3)
    # At this gain the test pattern clips to a dark red, which shows where the red samples are.
    assert ones[0].samples[:2, :2].tolist() == [[0, 128], [0, 0]]
    assert not np.array_equal(others[0].samples, others[3].samples)
    for frames in (ones, others):
        stamps = [before, *(frame.timestamp_ns for frame in frames), time.time_ns()]
        assert stamps == sorted(stamps)
    by_serial = {camera.get_device_serial_number(): camera for camera in opened}
    assert (by_serial["1"].get_exposure_time(), by_serial["1"].get_gain()) == (4000, 2)
    assert (by_serial["1"].get_frame_rate(), by_serial["2"].get_frame_rate()) == (50, 20)


def test_the_wrap_of_frame_ids_loses_nothing_and_a_gap_is_reported(opened, monkeypatch):
    next_frame, numbers = aravis.AravisCamera.next_frame, itertools.count()

    def lossy(camera):
        shot = next_frame(camera)
        return None if shot and next(numbers) in (150, 151) else shot

    monkeypatch.setattr(aravis.AravisCamera, "next_frame", lossy)
    with running(fake(rate=400)) as feed:  # ids begin at 65401
        items = [feed.next() for _ in range(160)]
    lost = [n for n, item in enumerate(items) if isinstance(item, Fault) and item.lost_frame]
    assert lost == [150, 151]
    stamps = [item.timestamp_ns for item in items]
    assert stamps == sorted(stamps)


@pytest.mark.parametrize("signalled", [False, True])
def test_a_camera_that_goes_quiet_is_opened_again(opened, monkeypatch, signalled):
    start, connections = aravis.AravisCamera.start, []
    monkeypatch.setattr(
        aravis.AravisCamera, "start", lambda self: connections.append(self) or start(self)
    )
    with running(fake(timeout=60 if signalled else 0.5)) as feed:
        assert isinstance(feed.next(), RawFrame)
        connections[0]._stream.stop_thread(False)  # a Fake camera has no plug to pull
        if signalled:
            opened[0].get_device().emit("control-lost")
        fault = next(item for item in iter(feed.next, None) if isinstance(item, Fault))
        assert ("disconnected" if signalled else "sent nothing") in fault.message
        assert isinstance(feed.next(), RawFrame)
    assert len(opened) == 2


def test_a_trigger_is_set(opened):
    with running(fake(trigger="Line0")):
        wait_until(lambda: opened)
    assert opened[0].get_string("TriggerMode") == "On"
    assert opened[0].get_trigger_source() == "Line0"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pixel_format": "Mono8"}, "which are BayerBG8"),
        ({"trigger": "Line9"}, 'Did you mean "Line0"'),
        ({"exposure": 500}, "takes 1e-05 to 10"),
        ({"gain": 11}, "takes 0 to 10"),
        ({"size": [4000, 48]}, "width is 4000"),
        ({"white": 4095}, "more than u8 can hold"),
    ],
)
def test_settings_that_the_camera_cannot_take(opened, keys, words):
    with pytest.raises(InputError, match=f"rig.toml.*{words}"), running(fake(**keys)) as feed:
        feed.next()


@pytest.mark.parametrize(
    ("name", "cfa", "packing", "white"),
    [
        ("BayerRG10", "RGGB", "u16", 1023),
        ("BayerGB12p", "GBRG", "12p", 4095),
        ("BayerBG12Packed", "BGGR", "12packed", 4095),
        ("BayerGR16", "GRBG", "u16", 65535),
    ],
)
def test_pixel_formats_that_the_fake_camera_lacks(name, cfa, packing, white):
    layout = aravis.layout_of(name, (64, 48), GenicamTable(genicam="Fake_1"))
    assert (layout.cfa, layout.packing, layout.white) == (cfa, packing, white)


@pytest.mark.parametrize("trigger", [None, "OFF"])
def test_a_rate_turns_no_trigger_off_unasked(opened, monkeypatch, caplog, trigger):
    open_fake = aravis._open

    def open_triggered(name):
        camera = open_fake(name)
        camera.set_trigger("Line0")
        return camera

    monkeypatch.setattr(aravis, "_open", open_triggered)
    table = GenicamTable(genicam="Fake_1", rate=7, trigger=trigger, pixel_format="bayerrg8")
    with aravis.connected(table) as camera:
        opened[0].set_string("TriggerSelector", "FrameStart")
        is_on = opened[0].get_string("TriggerMode") == "On"
        assert is_on == camera.triggered == ("rate = 7 is not used" in caplog.text) == (not trigger)
        assert is_on or opened[0].get_frame_rate() == pytest.approx(7, rel=1e-3)


def test_an_old_aravis_is_refused(monkeypatch):
    old = SimpleNamespace(Aravis=SimpleNamespace(Buffer=object), GLib=None)
    monkeypatch.setitem(sys.modules, "gi", SimpleNamespace(require_version=lambda *_: None))
    monkeypatch.setitem(sys.modules, "gi.repository", old)
    with pytest.raises(InputError, match=r"0\.8\.25 or newer, and this one is older"):
        aravis.library.__wrapped__()
