import ctypes
import os
import sys

import cv2
import numpy as np
import pytest
import tifffile

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.decode import raw_size, read_raw
from rigpipe.raw.formats.quiet import quietly
from tests.raw.dngs import gain_map, make_dng, opcode_list, overwrite, speckle
from tests.support import shared_data

X_TRANS = ["RGB".index(letter) for letter in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"]
QUAD_BAYER = ["RGB".index(letter) for letter in "RRGGRRGGGGBBGGBB"]
NO_MOSAIC = {"CFAPattern": None, "CFARepeatPatternDim": None}


@pytest.fixture(autouse=True)
def no_chatter(capfd, caplog):
    yield
    assert capfd.readouterr() == ("", "")
    assert not caplog.get_records("call")


def refusal(path, read=read_raw):
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")


def linear(path, shape):
    write = {"photometric": "rgb" if len(shape) == 3 else "minisblack"}
    make_dng(path, speckle(shape), write=write, **NO_MOSAIC)
    overwrite(path, PhotometricInterpretation=34892)


def oversized(path):
    with path.open("wb") as file:
        file.truncate(2**31)


CASES = [
    ("no such file", lambda path: None),
    ("empty", lambda path: path.touch()),
    ("folder", lambda path: path.mkdir()),
    ("pipe", os.mkfifo),
    ("too large", oversized),
    ("too large", lambda path: overwrite(make_dng(path), ImageWidth=30000, ImageLength=30000)),
    ("too small", lambda path: make_dng(path, speckle((20, 20)))),
    ("X-Trans", lambda path: make_dng(path, CFARepeatPatternDim=(6, 6), CFAPattern=X_TRANS)),
    ("non-Bayer", lambda path: make_dng(path, CFARepeatPatternDim=(4, 4), CFAPattern=QUAD_BAYER)),
    ("non-Bayer", lambda path: make_dng(path, cfa="RGBG")),
    (
        "four-colour",
        lambda path: make_dng(path, CFAPattern=(1, 4, 3, 5), CFAPlaneColor=(1, 4, 3, 5)),
    ),
    (
        "four-colour",
        lambda path: make_dng(path, CFAPattern=(0, 1, 6, 2), CFAPlaneColor=(0, 1, 2, 6)),
    ),
    ("linear DNG", lambda path: linear(path, (48, 64, 3))),
    ("monochrome", lambda path: linear(path, (48, 64))),
    ("JPEG XL", lambda path: overwrite(make_dng(path), Compression=52546)),
    (".gpr", lambda path: overwrite(make_dng(path), Compression=9)),
    ("black level", lambda path: make_dng(path, BlackLevel=5000)),
    ("shading", lambda path: make_dng(path, OpcodeList2=opcode_list((9, bytes(30))))),
    (
        "shading",
        lambda path: make_dng(path, OpcodeList2=opcode_list(gain_map([[np.nan]], [0] * 4))),
    ),
    ("Git LFS", lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n")),
    # LibRaw takes any file of this length for a 640 x 480 camera's.
    ("headerless", lambda path: path.write_bytes(speckle((480, 320)).tobytes())),
]


@pytest.mark.parametrize(("cause", "make"), CASES)
def test_the_cause_is_named(tmp_path, cause, make):
    make(tmp_path / "frame.dng")
    assert cause in refusal(tmp_path / "frame.dng")


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tiff", ".bmp", ".webp"])
@pytest.mark.parametrize("shape", [(48, 64), (48, 64, 3)])
@pytest.mark.parametrize("renamed", [False, True])
def test_ordinary_pictures(tmp_path, suffix, shape, renamed):
    path = tmp_path / ("frame.dng" if renamed else f"frame{suffix}")
    path.write_bytes(cv2.imencode(suffix, speckle(shape).astype(np.uint8))[1])
    assert "ordinary" in refusal(path)


@pytest.mark.parametrize("shape", [(480, 640), (480, 640, 3)])
def test_a_tiff_that_names_a_camera_is_still_ordinary(tmp_path, shape):
    camera = [(271, "s", 0, "Basler", True), (272, "s", 0, "acA640", True)]
    tifffile.imwrite(tmp_path / "frame.tif", speckle(shape), extratags=camera)
    assert "ordinary TIFF" in refusal(tmp_path / "frame.tif")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gopro_fusion_back.gpr", "VC-5"),
        ("refuse_sony_a7c_jxl_cfa.dng", "JPEG XL"),
        ("dsc1339_768x512_gbrg_14in16le.raw", "headerless"),
        ("openisp_1920x1080_rggb_10in16le.raw", "headerless"),
        ("imx219_1920x1080_bggr_mipi10.raw", "headerless"),
    ],
)
@pytest.mark.parametrize("read", [read_raw, raw_size])
def test_real_files(name, cause, read):
    assert cause in refusal(shared_data(f"raw/{name}"), read)


@pytest.mark.parametrize(
    "name", ["nikon_d2h.nef", "canon_550d_magiclantern.dng", "rpi_imx296_rpicam.dng"]
)
@pytest.mark.parametrize("share", [1e-5, 1e-4, 0.01, 0.5, 0.9999])
def test_real_files_cut_short(tmp_path, name, share):
    data = shared_data(f"raw/{name}").read_bytes()
    (tmp_path / name).write_bytes(data[: int(len(data) * share)])
    assert "truncated" in refusal(tmp_path / name)


def test_gain_maps_that_are_cut_off_are_missed(tmp_path):
    path = make_dng(tmp_path / "frame.dng", OpcodeList2=bytes(8))
    overwrite(path, OpcodeList2=opcode_list(gain_map(np.ones((9, 9)), [0] * 4)))  # now at the end
    assert read_raw(path).info.shading is not None
    path.write_bytes(path.read_bytes()[:-40])
    assert "truncated" in refusal(path)


def test_damaged_headers_give_a_sound_frame_or_a_refusal(tmp_path):
    opcodes = opcode_list(gain_map(np.ones((2, 2)), (0, 0, 48, 64)))
    tags = {"BlackLevel": 64, "ActiveArea": (1, 1, 48, 64), "NoiseProfile": (1e-4, 1e-6)}
    path = make_dng(tmp_path / "frame.dng", OpcodeList2=opcodes, **tags)
    whole, random, refused = np.fromfile(path, np.uint8), np.random.default_rng(0), 0
    for _ in range(300):
        data = whole.copy()
        data[random.integers(0, whole.size - 48 * 64 * 2, 3)] = random.integers(0, 256, 3)
        data.tofile(path)
        try:
            info = read_raw(path).info
        except InputError:
            refused += 1
        else:
            assert max(info.black) < info.white
            assert info.shading is None or np.isfinite(info.shading.gains).all()
    assert 0 < refused < 300


@pytest.mark.skipif(sys.platform != "linux", reason="uses the C library's perror")
def test_only_the_c_stream_is_silenced_and_only_meanwhile(capfd):
    libc = ctypes.CDLL(None)
    with quietly():
        libc.perror(b"inside")
        os.write(2, b"descriptor\n")
    libc.perror(b"after")
    assert capfd.readouterr().err.startswith("descriptor\nafter")
