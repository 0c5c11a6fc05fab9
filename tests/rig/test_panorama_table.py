"""The [panorama] table and the nadir's image, against Pillow."""

import io
import struct
import zlib
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from rigpipe.calibration.align.align import Alignment
from rigpipe.calibration.align.rewrite import aligned_text
from rigpipe.calibration.out_file import save_rig
from rigpipe.core.errors import InputError
from rigpipe.rig.model import Rig
from rigpipe.rig.nadir_image import read_nadir_image
from rigpipe.rig.portable import bundle, fingerprint

CAMERA = """
[[camera]]
name = "a"
source = "a"
lens = { model = "equidistant", size = [64, 64], focal = 20 }
"""
NOISE = np.random.default_rng(0).integers(0, 256, (5, 7, 4), np.uint8)
PICTURE = Image.fromarray(cv2.resize(NOISE, (56, 40)))


def load(folder, table):
    (folder / "rig.toml").write_text(f"{CAMERA}[panorama]\n{table}\n", "utf-8")
    return Rig.load(folder / "rig.toml")


def saved(picture, kind, **how):
    picture.save(file := io.BytesIO(), kind, **how)
    return file.getvalue()


def read(folder, data):
    (folder / "logo").write_bytes(data)
    return read_nadir_image(folder / "logo")


def test_a_table_that_says_nothing_keeps_the_fingerprint_and_any_other_changes_it(tmp_path):
    (tmp_path / "plain.toml").write_text(CAMERA)
    plain = fingerprint(Rig.load(tmp_path / "plain.toml"))
    assert fingerprint(load(tmp_path, "yaw = 0")) == plain
    tables = ["yaw = 1", "pitch = 1", "roll = 1", "nadir = {}", "nadir.fov = 30"]
    prints = [fingerprint(load(tmp_path, t)) for t in [*tables, 'nadir.color = "black"']]
    for picture in PICTURE, ImageOps.flip(PICTURE):
        picture.save(tmp_path / "logo.png")
        prints.append(fingerprint(load(tmp_path, 'nadir.image = "logo.png"')))
    assert len({plain, *prints}) == 9


def test_a_recordings_rig_has_the_table_and_the_image(tmp_path):
    PICTURE.save(tmp_path / "my é.png")
    rig = load(tmp_path, 'yaw = "30"\nnadir = { image = "my é.png", color = "#A0b" }')
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for name, content in bundle(rig).items():
        (elsewhere / name).write_bytes(content)
    again = Rig.load(elsewhere / "rig.toml")
    assert fingerprint(again) == fingerprint(rig) and again.panorama.yaw == 30
    assert again.panorama.nadir.rgb == (0xAA / 255, 0, 0xBB / 255)
    assert again.panorama.nadir.image.startswith(str(elsewhere))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("jaw = 3", 'Did you mean "yaw"'),
        ("pitch = nan", "pitch = nan"),
        ("nadir = 30", "should be a table"),
        ("nadir.fov = 180", "160"),
        ('nadir.colour = "black"', 'Did you mean "color"'),
        ('nadir.color = "#12345"', "#rrggbb"),
        ('nadir.image = "absent.png"', "absent.png: No such file"),
        ('nadir.image = ""', "no file"),
        ('nadir.image = "rig.toml"', "no PNG or JPEG"),
    ],
)
def test_mistakes_are_explained(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table)


@pytest.mark.parametrize(
    ("mode", "kind", "how"),
    [
        *((mode, "PNG", {}) for mode in ("RGBA", "RGB", "LA", "L", "1", "P")),
        ("L", "PNG", {"transparency": PICTURE.convert("L").getpixel((9, 9))}),
        ("1", "PNG", {"transparency": 1}),
        ("RGB", "PNG", {"transparency": PICTURE.getpixel((9, 9))[:3]}),
        *((mode, "JPEG", {}) for mode in ("RGB", "L", "CMYK")),
        ("RGB", "JPEG", {"progressive": True}),
    ],
)
def test_images_read_as_pillow_reads_them(tmp_path, mode, kind, how):
    data = saved(PICTURE.convert(mode), kind, **how)
    expected = np.array(Image.open(io.BytesIO(data)).convert("RGBA"))
    assert np.abs(read(tmp_path, data) / 257 - expected).max() <= 2 * (kind == "JPEG")


def test_sixteen_bits_are_kept(tmp_path):
    pixels = np.random.default_rng(1).integers(0, 65536, (4, 6, 4), np.uint16)
    assert np.array_equal(
        read(tmp_path, cv2.imencode(".png", pixels)[1]), pixels[..., [2, 1, 0, 3]]
    )
    grey = read(tmp_path, cv2.imencode(".png", pixels[..., 0])[1])
    assert (grey[..., :3] == pixels[..., :1]).all() and (grey[..., 3] == 65535).all()


@pytest.mark.parametrize(("mode", "kind"), [("RGB", "JPEG"), ("RGBA", "PNG")])
def test_exif_turns_it_upright(tmp_path, mode, kind):
    for orientation in range(1, 9):
        (exif := Image.Exif())[274] = orientation
        data = saved(PICTURE.convert(mode), kind, exif=exif)
        expected = np.array(ImageOps.exif_transpose(Image.open(io.BytesIO(data))).convert("RGBA"))
        assert np.abs(read(tmp_path, data) / 257 - expected).max() <= 2


@pytest.mark.parametrize("kind", ["PNG", "JPEG"])
def test_a_cut_file_is_refused_and_a_damaged_one_never_crashes(tmp_path, capfd, kind):
    (exif := Image.Exif())[274] = 6
    data, random = saved(PICTURE.convert("RGB"), kind, exif=exif), np.random.default_rng(2)
    for length in [*range(30), *random.integers(30, len(data) - 12, 60)]:
        with pytest.raises(InputError, match="logo: the nadir's image"):
            read(tmp_path, data[:length])
    for place in [*range(200), *random.integers(0, len(data), 100)]:
        damaged = bytearray(data)
        damaged[place] = random.integers(256)
        try:
            assert read(tmp_path, damaged).shape[2] == 4
        except InputError as error:
            assert "logo: the nadir's image" in str(error)
    assert not capfd.readouterr().err


def test_a_huge_image_is_refused_by_its_header(tmp_path):
    png, jpeg = (bytearray(saved(PICTURE.convert("RGB"), kind)) for kind in ("PNG", "JPEG"))
    struct.pack_into(">II", png, 16, 30000, 20000)
    struct.pack_into(">I", png, 29, zlib.crc32(png[12:29]))
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 20000, 30000)
    for data in png, jpeg:
        with pytest.raises(InputError, match="30000x20000, and the limit is 8192"):
            read(tmp_path, data)
    with (tmp_path / "logo").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="over 64 MB"):
        read_nadir_image(tmp_path / "logo")


def test_align_keeps_the_table_and_its_image_from_another_folder(tmp_path):
    PICTURE.save(tmp_path / "logo.png")
    before = load(tmp_path, 'pitch = 20\n[panorama.nadir]\nimage = "logo.png"')
    after = replace(before, cameras=(replace(before.cameras[0], yaw=5.0),))
    out = tmp_path / "else/new.toml"
    save_rig(out, aligned_text(Alignment(before, after, 1, [], [[0]], [], []), [], out))
    aligned = Rig.load(out)
    assert fingerprint(aligned) == fingerprint(after) and aligned.panorama.pitch == 20
