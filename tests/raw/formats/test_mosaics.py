import os
from datetime import UTC, datetime

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.file_format import FileFormat
from rigpipe.raw.sensor.contrast import detail_gains
from rigpipe.raw.sensor.preview import normalized_samples
from tests.raw.dngs import build_dng, overwrite, packed
from tests.raw.mosaics import WRITERS, fits_header, scene, write_fits, write_pgm

SAMPLES = scene()
RGGB, TWELVE_BITS = FileFormat(cfa="rggb"), FileFormat(cfa="RGGB", black=256, white=4095)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def no_chatter(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def written(folder, name, samples=SAMPLES):
    WRITERS[name](folder / name, samples)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_samples_come_as_they_were_stored(tmp_path, name):
    frame = TWELVE_BITS.read(written(tmp_path, name))
    np.testing.assert_array_equal(frame.samples, SAMPLES, strict=True)
    assert frame.samples.flags.c_contiguous and frame.name == name
    assert (frame.info.black, frame.info.white, frame.info.warnings) == ((256,) * 4, 4095, ())
    assert TWELVE_BITS.size_of(tmp_path / name) == (128, 96)


def test_eight_bits(tmp_path):
    samples = (SAMPLES >> 4).astype(np.uint8)
    write_pgm(tmp_path / "a.pgm", samples, "P5 {} {} 255\n")
    write_fits(tmp_path / "a.fits", samples, "u1")
    tifffile.imwrite(tmp_path / "a.tif", samples, photometric="miniswhite")
    Image.fromarray(samples).convert("P").save(tmp_path / "palette.png")
    for name in "a.png", "a.bmp":
        Image.fromarray(samples).save(tmp_path / name)
    for path in tmp_path.iterdir():
        frame = RGGB.read(path)
        np.testing.assert_array_equal(frame.samples, samples, strict=True)
        assert (frame.info.white, frame.info.warnings) == (255, ())


def test_a_tiff_of_twelve_bits(tmp_path):
    tags = {"DNGVersion": None, "PhotometricInterpretation": 1, "BitsPerSample": 12}
    tags |= {"ImageWidth": 128, "ImageLength": 96, "ExposureTime": 0.5}
    path = build_dng(tmp_path / "a.tif", [packed(SAMPLES, 12)], **tags)
    frame = RGGB.read(path)
    np.testing.assert_array_equal(frame.samples, SAMPLES)
    assert (frame.info.white, frame.info.exposure) == (4095, 0.5)


@pytest.mark.parametrize(
    ("name", "samples", "white", "warned"),
    [
        ("grey.png", SAMPLES << 4, 65535, False),
        ("grey.png", SAMPLES << 4 | SAMPLES >> 8, 65535, False),  # as Surround360 fills 16 bits
        ("grey.png", SAMPLES >> 4 << 4, 65535, False),  # dark, with its bits at the top
        ("grey.png", SAMPLES, 65535, True),
        ("comments.pgm", SAMPLES, 65535, True),
        ("plain.fits", SAMPLES, 65535, True),
        ("plain.pgm", SAMPLES, 4095, False),
    ],
)
def test_white_never_follows_the_scene_and_a_doubt_is_told(tmp_path, name, samples, white, warned):
    info = RGGB.read(written(tmp_path, name, samples)).info
    assert info.white == white
    assert ["white = 1023, 4095" in text for text in info.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("dtype", "keys", "unit"),
    [
        (">i2", {"BZERO": 100, "BSCALE": 0.25}, 1),
        (">i4", {"BZERO": 2**31}, 1),
        (">f4", {}, 1),
        (">f8", {}, 4095),
    ],
)
def test_fits_values_are_scaled(tmp_path, dtype, keys, unit):
    path = write_fits(tmp_path / "a.fits", (SAMPLES - 400.0) / unit, dtype, **keys)
    frame = (FileFormat(cfa="RGGB", white=4095) if unit == 1 else RGGB).read(path)
    np.testing.assert_allclose(normalized_samples(frame), (SAMPLES - 400.0) / 4095, atol=1e-5)


@pytest.mark.parametrize(("x", "y", "cfa"), [(0, 0, "RGGB"), (1, 0, "GRBG"), (2, 1, "GBRG")])
@pytest.mark.parametrize("order", ["TOP-DOWN", "BOTTOM-UP"])
def test_a_fits_file_states_its_pattern(tmp_path, x, y, cfa, order):
    seen, keys = SAMPLES[y:, x:], {"BAYERPAT": "RGGB", "XBAYROFF": x, "YBAYROFF": y}
    stored = seen if order == "TOP-DOWN" else seen[::-1]
    path = write_fits(tmp_path / "a.fits", stored, ROWORDER=order, SATURATE=4095, **keys)
    frame = FileFormat().read(path)
    np.testing.assert_array_equal(frame.samples, seen)
    assert (frame.info.cfa, frame.info.white, frame.info.warnings) == (cfa, 4095, ())
    assert f"its files state {cfa}" in FileFormat(cfa="BGGR").read(path).info.warnings[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"DATE_OBS": "2024-05-01T21:30:05.25", "EXPTIME": 15.0},
        {"DATE_OBS": "2024-05-01", "TIME_OBS": "21:30:05.250", "EXPOSURE": "1.5D1"},
    ],
)
def test_a_fits_file_states_its_time_and_exposure(tmp_path, keys):
    path = write_fits(tmp_path / "a.fits", SAMPLES, **keys)
    frame, taken = RGGB.read(path), datetime(2024, 5, 1, 21, 30, 5, tzinfo=UTC).timestamp()
    assert frame.taken_ns == RGGB.time_of(path) == int(taken) * 10**9 + 250_000_000
    assert frame.info.exposure == 15


def test_a_wrong_pattern_a_grey_picture_and_a_stack_are_told(tmp_path):
    def warnings(path, cfa="RGGB"):
        return " ".join(FileFormat(cfa=cfa, white=4095).read(path).info.warnings)

    assert '"RGGB" or "BGGR"' in warnings(written(tmp_path, "grey.png"), "GBRG")
    warm = SAMPLES.copy()
    warm[::2, ::2] = warm[1::2, 1::2]
    assert "greens are not" in warnings(written(tmp_path, "grey.png", warm), "GRBG")
    grey = cv2.blur(SAMPLES, (2, 2))
    assert "no colour pattern" in warnings(written(tmp_path, "grey.png", grey))
    tifffile.imwrite(tmp_path / "stack.tif", [SAMPLES] * 2)
    (tmp_path / "two.pgm").write_bytes(2 * written(tmp_path, "plain.pgm").read_bytes())
    assert all("only the first" in warnings(tmp_path / name) for name in ("stack.tif", "two.pgm"))


def test_a_raws_pattern_can_be_overruled(tmp_path):
    path = build_dng(tmp_path / "a.dng", BlackLevel=(1, 2, 3, 4))
    info = FileFormat(cfa="BGGR", white_balance=(4, 2, 3)).read(path).info
    assert (info.cfa, info.black, info.white_balance) == ("BGGR", (4, 3, 2, 1), (2, 1, 1.5))


COLOUR = cv2.cvtColor(SAMPLES, cv2.COLOR_BayerBG2BGR)
HUGE = {"BITPIX": 16, "NAXIS": 2, "NAXIS1": 10**5, "NAXIS2": 10**5}


@pytest.mark.parametrize(
    ("words", "name", "write"),
    [
        ("developed colour", "a.png", lambda p: cv2.imwrite(p, COLOUR)),
        ("developed colour", "a.ppm", lambda p: cv2.imwrite(p, COLOUR)),
        ("developed colour", "a.tif", lambda p: cv2.imwrite(p, COLOUR)),
        ("developed colour", "a.fits", lambda p: write_fits(p, COLOUR.transpose(2, 0, 1))),
        ("unusual", "a.tif", lambda p: tifffile.imwrite(p, [SAMPLES] * 3, photometric="rgb")),
        ("ordinary JPEG", "a.jpg", lambda p: cv2.imwrite(p, SAMPLES.astype(np.uint8))),
        ("JPEG", "a.tif", lambda p: Image.new("L", (64, 64)).save(p, compression="jpeg")),
        ("far above white", "a.png", lambda p: cv2.imwrite(p, SAMPLES << 4)),
        ("more than the file", "a.png", lambda p: cv2.imwrite(p, SAMPLES.astype(np.uint8))),
        ("low byte", "a.pgm", lambda p: write_pgm(p, SAMPLES.byteswap())),
        ("cube", "a.fits", lambda p: write_fits(p, np.stack([SAMPLES] * 2))),
        ("funpack", "a.fits", lambda p: write_fits(p, SAMPLES, extension=True, ZIMAGE=True)),
        ("too large", "a.fits", lambda p: p.write_bytes(fits_header(SIMPLE=True, **HUGE))),
        ("too large", "a.pgm", lambda p: p.write_bytes(b"P5 99999 99999 255\n")),
        (
            "too large",
            "plain.tif",
            lambda p: overwrite(written(p.parent, p.name), ImageWidth=60000),
        ),
        ("empty", "a.png", lambda p: p.touch()),
        ("pipe", "a.png", os.mkfifo),
    ],
)
def test_refusals(tmp_path, words, name, write):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        TWELVE_BITS.read(tmp_path / name)


@pytest.mark.parametrize("name", ["grey.png", "plain.pgm", "plain.tif", "plain.fits"])
def test_with_no_pattern_the_key_is_named(tmp_path, name):
    with pytest.raises(InputError, match='cfa = "RGGB"'):
        FileFormat().read(written(tmp_path, name))


@pytest.mark.parametrize(
    "name", ["grey.png", "comments.pgm", "text.pgm", "big.tiff", "lzw.tif", "extension.fits"]
)
def test_a_cut_file_is_refused_and_damage_gives_no_traceback(tmp_path, name):
    path, random = written(tmp_path, name, scene((32, 32))), np.random.default_rng(0)
    whole = np.fromfile(path, np.uint8)
    for length in random.integers(1, whole.size * 0.85, 25):
        whole[:length].tofile(path)
        with pytest.raises(InputError, match=name):
            RGGB.read(path)
    telling = np.flatnonzero(whole != ord(" "))
    ends = np.r_[telling[:250], telling[-130:]]
    for _ in range(60):
        data = whole.copy()
        data[random.choice(ends, 2)] = random.choice([*b"0123456789-E.\0\1\xff"], 2)
        data.tofile(path)
        time = RGGB.time_of(path)
        try:
            frame = RGGB.read(path)
        except InputError as error:
            assert name in str(error)
        else:
            assert frame.taken_ns == time and frame.samples.shape == RGGB.size_of(path)[::-1]


def test_detail_gains_are_near_the_sensors_balance(tmp_path):
    gains = detail_gains(TWELVE_BITS.read(written(tmp_path, "grey.png")).samples, "RGGB")
    assert gains == pytest.approx((2, 1, 1 / 0.7), rel=0.05)
