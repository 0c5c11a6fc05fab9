import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.core.errors import InputError
from rigpipe.core.settings import validate
from rigpipe.raw.formats.packing import Layout
from tests.support import shared_data

BITS = {"u8": 8, "u16": 16, "u16le": 16, "u16be": 16, "mipi10": 10, "mipi12": 12, "mipi14": 14}
BITS |= {"10p": 10, "12p": 12, "10packed": 10, "12packed": 12}


def bit_stream(values, bits):
    number = sum(value << bits * place for place, value in enumerate(values))
    return number.to_bytes(-(-len(values) * bits // 8), "little")


def pack(values, packing):
    """Sample by sample, as the standards word it."""
    bits = BITS[packing]
    if packing == "u16be":
        return b"".join(value.to_bytes(2, "big") for value in values)
    if packing.startswith("u") or packing.endswith("p"):
        return bit_stream(values, bits)
    spare, group = bits - 8, 4 if packing in ("mipi10", "mipi14") else 2
    data = b""
    for start in range(0, len(values), group):
        some = [*values[start : start + group], 0, 0, 0][:group]
        high, low = bytes(v >> spare for v in some), [v % 2**spare for v in some]
        if packing.startswith("mipi"):
            data += high + bit_stream(low, spare)
        else:
            data += high[:1] + bit_stream(low, 4) + high[1:]
    return data


def layout(**keys):
    return validate(Layout, {"size": [64, 32], "cfa": "RGGB", "packing": "u16"} | keys, "rig.toml")


@pytest.mark.parametrize("packing", BITS)
@given(width=st.integers(16, 70), padding=st.none() | st.integers(0, 9))
def test_every_packing_width_and_stride(packing, width, padding):
    samples = np.random.default_rng(width).integers(0, 2 ** BITS[packing], (17, width))
    rows = [pack(row, packing) + b"\xff" * (padding or 0) for row in samples.tolist()]
    data = bytearray(b"".join(rows))
    if padding is None and packing in ("10p", "12p"):
        data = bytearray(pack(samples.ravel().tolist(), packing))
    stride = None if padding is None else len(rows[0])
    described = layout(size=[width, 17], packing=packing, stride=stride)
    assert described.frame_bytes == len(data)
    frame = described.decode(data, "a.raw")
    data[:] = bytes(len(data))
    np.testing.assert_array_equal(frame.samples, samples)
    assert frame.samples.flags.c_contiguous and frame.samples.dtype in (np.uint8, np.uint16)
    assert frame.info.white == 2 ** BITS[packing] - 1


def test_a_real_mipi_frame():
    data = shared_data("raw/imx219_1920x1080_bggr_mipi10.raw").read_bytes()
    samples = layout(size=[1920, 1080], cfa="BGGR", packing="mipi10").decode(data).samples
    assert (samples.min(), samples.max()) == (48, 695)
    means = [samples[y::2, x::2].mean() for y in (0, 1) for x in (0, 1)]
    assert means == pytest.approx([107.7, 139.7, 139.2, 126.8], abs=0.05)


def test_levels_and_colour_reach_the_frame():
    matrix = [[1.5, -0.25, -0.25], [0, 1, 0], [0, -1, 2]]
    keys = {"black": [1, 2, 3, 4], "white": 1023, "white_balance": [512, 256, 384]}
    info = layout(cfa="gbrg", packing="12Packed", matrix=matrix, **keys).info
    assert (info.cfa, info.black, info.white) == ("GBRG", (1, 2, 3, 4), 1023)
    assert info.white_balance == (2, 1, 1.5)
    np.testing.assert_allclose(info.srgb_from_camera, matrix)
    assert layout(black=64).info.black == (64,) * 4


@pytest.mark.parametrize(
    ("length", "fix"),
    [
        (1632 * 972, "stride = 1632"),
        (1620 * 976, "size = [1296, 976]"),
        (1600 * 972, "size = [1280, 972]"),
        (2592 * 972, '"u16"'),
        (3 * 1620 * 972, "3 frames"),
        (100_003, "cut short"),
        (0, "empty"),
    ],
)
def test_a_wrong_length_says_what_would_fit(length, fix):
    with pytest.raises(InputError, match=r"^a\.raw: ") as caught:
        layout(size=[1296, 972], packing="mipi10").decode(bytes(length), "a.raw")
    assert fix in str(caught.value)


def test_the_wrong_byte_order_is_noticed():
    data = np.random.default_rng(0).integers(60, 1000, (32, 64)).astype(">u2").tobytes()
    with pytest.raises(InputError, match="u16be"):
        layout(white=1023).decode(data)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stride": 64}, "take 128"),
        ({"black": [1, 2]}, "or four"),
        ({"black": 300, "white": 255}, "below white"),
        ({"packing": "mipi10", "white": 4095}, "1023"),
        ({"packing": "raw10"}, "mipi10"),
        ({"size": [30000, 30000]}, "too large"),
        ({"matrix": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "sum to 1"),
        ({"white_balance": [1000, 1, 1]}, "white_balance"),
    ],
)
def test_impossible_layouts(keys, words):
    with pytest.raises(InputError, match=words):
        layout(**keys)
