import contextlib
import random
import tracemalloc
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from rigpipe.nodes.wire import messages
from rigpipe.nodes.wire.codec import (
    BadMessage,
    OtherVersion,
    decode,
    encode,
    pack_entries,
    unpack_entries,
)

from rigpipe import FrameInfo, NoiseModel
from rigpipe.core.grid import Grid
from rigpipe.core.limits import MAX_CAMERAS
from rigpipe.methods.base import Aberration, FrameParams
from rigpipe.raw.frame import Shading
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.region.task import RegionParams
from rigpipe.render.task import CameraParams
from rigpipe.sources.base import Entry

SHADING = Shading(np.full((4, 2, 3), 1.5, np.float32), (0.0, 1.0), (32.0, 32.0))
MATRIX = (1.0, 0.1, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
PARAMS = FrameParams(
    "GBRG", NoiseModel(1e-4, 1 / 3), shading=SHADING, aberration=Aberration((1.0, 2.0), 1.001, 1.0)
)
ENTRIES = [Entry("é.dng", None, "12"), Entry("", 5)]
INPUT = messages.LeaseInput(
    tile=bytes(32),
    address="ipc://a",
    key=None,
    sensor="a",
    index=2,
    params=CameraParams(PARAMS, MATRIX),
    neighbors=((1, PARAMS),),
)
REGION = RegionParams(
    Encoding("uint16", "srgb"), (Grid.constant(3, 1.5), None), (None, Grid.constant(2, -1))
)
LEASE = messages.Lease(
    lease=1, kind="region", inputs=(INPUT, INPUT.model_copy(update={"sensor": "b"})), params=REGION
)
SAMPLES = [
    LEASE,
    messages.Frame(
        index=3,
        info=FrameInfo(
            "RGGB", (1.0, 2.0, 3.0, 4.0), 255.0, (2.0, 1.0, 2.0), MATRIX, shading=SHADING
        ),
    ),
    messages.Result(lease=1, pixels=np.ones((6, 3), np.float16)),
    messages.Fetch(
        lease=1, input=0, sensor="a", index=0, binning=4, bands=np.ones((2, 4), np.int32)
    ),
    messages.FinishedSet(
        frame=0, status="partial", timestamp_ns=None, views={"a": np.ones((2, 2, 3), np.uint8)}
    ),
    messages.IngestHello(
        sensor="a",
        rig="r",
        size=(2, 2),
        address="b",
        key=None,
        session=1,
        live=False,
        listing=pack_entries(ENTRIES),
    ),
    messages.Hold(indexes=(1, 2)),
    messages.Result(
        lease=1,
        shared=messages.SharedArray(
            process=1, descriptor=2, token=bytes(16), serial=3, dtype="uint8", shape=(6, 3)
        ),
    ),
]
ODD_VALUES = [
    None,
    -1,
    2**63,
    1e308,
    float("nan"),
    "",
    "x" * 5000,
    b"\xff",
    [],
    [[]] * 9,
    {},
    {"a": 1},
    True,
]
ODD_VALUES += [
    msgpack.ExtType(1, msgpack.packb(each))
    for each in (("<u2", [2**40, 2**40]), ("|O", [1]), ("|u1", [0, 2**62, 2**62]), 7)
]


def wire(message):
    return [bytes(part) for part in encode(message)]


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_a_message_arrives_as_it_was_sent(message):
    assert wire(decode(wire(message))) == wire(message)


def test_pixels_are_copied_neither_out_nor_in():
    pixels = np.ones((100, 3), np.uint16)
    assert np.shares_memory(decode(encode(messages.Result(lease=0, pixels=pixels))).pixels, pixels)


def test_a_listing_keeps_names_times_and_stamps():
    assert unpack_entries(decode(wire(SAMPLES[5])).listing) == ENTRIES


def test_another_version_is_told_apart_and_its_refusal_still_read():
    with pytest.raises(OtherVersion, match="version 99"):
        decode([msgpack.packb({"version": 99, "kind": "Novelty", "body": 1})])
    refusal = msgpack.packb({"version": 99, "kind": "Refuse", "body": {"reason": "too\x1b[2Jold"}})
    assert decode([refusal]).reason == "too [2Jold"


@pytest.mark.parametrize(
    "change",
    [
        {"white": 0.0},
        {"noise": NoiseModel(-1, 0)},
        {"gains": (1.0, float("inf"), 1.0)},
        {"cfa": "RGBW"},
        {"shading": replace(SHADING, gains=np.ones((3, 2, 2), np.float32))},
        {"shading": replace(SHADING, gains=np.ones((4, 0, 2), np.float32))},
        {"shading": replace(SHADING, step=(0.0, 1.0))},
        {"aberration": Aberration((0, 0), 50, 1)},
    ],
)
def test_numbers_that_no_kernel_should_see_are_refused(change):
    bad = INPUT.model_copy(
        update={"params": replace(INPUT.params, frame=replace(PARAMS, **change))}
    )
    with pytest.raises(BadMessage):
        decode(wire(LEASE.model_copy(update={"inputs": (INPUT, bad)})))
    bad = INPUT.model_copy(update={"neighbors": ((1, replace(PARAMS, **change)),)})
    with pytest.raises(BadMessage):
        decode(wire(LEASE.model_copy(update={"inputs": (INPUT, bad)})))


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "view"},
        {"kind": "novelty"},
        {"params": replace(REGION, gains=(Grid.constant(2, 1), None))},
        {"params": replace(REGION, gains=(Grid.constant(3, -1), None))},
        {"params": replace(REGION, shifts=(Grid.constant(2, np.nan), None))},
    ],
)
def test_a_leases_parameters_are_checked_by_its_kind(change):
    with pytest.raises(BadMessage):
        decode(wire(LEASE.model_copy(update=change)))


@pytest.mark.parametrize("count", [0, MAX_CAMERAS + 1])
def test_a_lease_has_at_least_one_input_and_not_too_many(count):
    with pytest.raises(BadMessage):
        decode(wire(LEASE.model_copy(update={"inputs": (INPUT,) * count})))


def with_odd_value(tree, dice):
    if not isinstance(tree, dict | list) or not tree or dice.random() < 0.15:
        return dice.choice(ODD_VALUES)
    key = dice.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    tree[key] = with_odd_value(tree[key], dice)
    return tree


def test_fuzzing_finds_no_crash_and_no_large_allocation():
    dice, accepted = random.Random(0), 0
    for message in SAMPLES:
        decode(wire(message))
    tracemalloc.start()
    for _ in range(6000):
        header, *buffers = wire(dice.choice(SAMPLES))
        if dice.random() < 0.5:
            header = msgpack.packb(with_odd_value(msgpack.unpackb(header), dice))
        else:
            at = dice.randrange(len(header))
            junk = dice.choice(
                [
                    dice.randbytes(1),
                    b"\xdd\x7f\xff\xff\xff",
                    b"\x91" * 3000,
                    b"\xdc\x10\x00" * 999,
                    b"",
                ]
            )
            header = header[:at] + junk + header[at + dice.randint(0, 2) :]
        buffers = dice.choice([buffers] * 4 + [buffers[1:], buffers * 2, [b[:-1] for b in buffers]])
        with contextlib.suppress(BadMessage):
            accepted += isinstance(decode([header, *buffers]), messages.Message)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < accepted < 3000 and peak < 64 * 2**20
