"""The nadir's cover, as one sees it who looks down."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigpipe.core.errors import InputError
from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import Equirect
from rigpipe.output.export.stitched import keep_nadir
from rigpipe.output.export.stitcher import Stitcher
from rigpipe.render.encoding import yuv
from rigpipe.render.region.nadir import NadirCover
from rigpipe.rig.schema import PanoramaTable
from tests.output import rigs
from tests.output.rigs import SCENE, psnr, rays_of, read
from tests.support import tool

SIZE = 1080, 540
RAYS = rays_of(Equirect(SIZE))
ALL = np.ones(SIZE[::-1], bool)
TURN = {"yaw": 70, "pitch": -25, "roll": 12}


def from_nadir(table, rays=RAYS):
    """Degrees between each pixel and the rig's nadir."""
    return np.degrees(np.arccos((rays @ rotation(table.yaw, table.pitch, table.roll).T)[..., 1]))


def covered(table, picture, seen=ALL, color="srgb"):
    pixel_format = picture.dtype.name if picture.ndim == 3 else yuv.FORMAT
    cover, picture = NadirCover(table, SIZE, pixel_format, color), picture.copy()
    cover.apply(picture, seen)
    return picture, cover.alpha(seen)


def on_floor(picture, table, right, ahead):
    """The pixels that show these places on the floor, where the disc's radius is 1."""
    scale, yaw = np.tan(np.radians(table.nadir.fov / 2)), np.radians(table.yaw)
    right, ahead = np.multiply(right, scale), np.multiply(ahead, scale)
    across, along = (
        right * np.cos(yaw) + ahead * np.sin(yaw),
        ahead * np.cos(yaw) - right * np.sin(yaw),
    )
    rays = np.stack([across, np.ones_like(across), along], axis=-1)
    x, y, z = np.moveaxis(rays @ rotation(table.yaw, table.pitch, table.roll), -1, 0)
    columns = (np.arctan2(x, z) / (2 * np.pi) + 0.5) * picture.shape[1]
    rows = (np.arctan2(y, np.hypot(x, z)) / np.pi + 0.5) * len(picture)
    return picture[rows.astype(int).clip(0, len(picture) - 1), columns.astype(int)]


def save(folder, rgba):
    cv2.imwrite(str(folder / "logo.png"), np.uint8(rgba)[..., [2, 1, 0, 3]])
    return str(folder / "logo.png")


@pytest.mark.parametrize("turn", [{}, TURN, {"pitch": 90}, {"roll": 180}])
def test_the_fill_continues_the_ground_and_changes_nothing_else(turn):
    table = PanoramaTable(**turn, nadir={"fov": 50})
    rays, angles = RAYS @ table.rig_from_panorama.T, from_nadir(table)
    ground = np.uint16(30000 + 20000 * rays[..., [0, 2, 0]] * (1, 1, -1))
    with_tripod = ground * (angles > 21)[..., None]
    picture, alpha = covered(table, with_tripod)
    assert np.abs(picture.astype(int) - ground).max() < 400 and alpha.all()
    assert np.array_equal(picture[angles > 25.2], ground[angles > 25.2])


def test_the_fill_is_steady_in_noise_and_has_a_soft_edge():
    table, random = PanoramaTable(nadir={}), np.random.default_rng(0)
    frames = [np.uint16(random.normal(30000, 3000, RAYS.shape)) for _ in "ab"]
    first, second = (covered(table, frame)[0].astype(float) for frame in frames)
    change = (first - second).std(axis=(1, 2)) / (3000 * 2**0.5)
    assert change[-51:].max() < 0.03
    assert change[-62] > 0.95 and np.abs(np.diff(change)).max() < 0.25


@pytest.mark.parametrize(
    ("pixel_format", "color", "expected"),
    [
        ("uint8", "srgb", (255, 128, 0)),
        ("uint16", "srgb", (65535, 32896, 0)),
        ("uint16", "sensor", (65535, 14146, 0)),
        ("float16", "linear", (1, 0.21586, 0)),
    ],
)
def test_a_colour_is_srgb_in_every_format(pixel_format, color, expected):
    table = PanoramaTable(nadir={"color": "#ff8000", "fov": 30})
    picture, _ = covered(table, yuv.blank(SIZE, pixel_format), color=color)
    assert np.allclose(picture[-44:], expected, rtol=1e-3) and not picture[:-46].any()


@pytest.mark.parametrize(
    ("turn", "pixel_format"),
    [({}, "uint8"), (TURN, "uint8"), ({"yaw": 180, "pitch": 90}, "uint8"), (TURN, yuv.FORMAT)],
)
def test_an_image_lies_flat_and_upright_on_the_floor(tmp_path, turn, pixel_format):
    if pixel_format == yuv.FORMAT:
        pytest.importorskip("av")
    cells = np.random.default_rng(3).integers(40, 216, (6, 6, 4)) | (0, 0, 0, 255)
    image = save(tmp_path, cells.repeat(150, 0).repeat(150, 1))
    table = PanoramaTable(**turn, nadir={"fov": 120, "image": image})
    picture = yuv.as_rgb(covered(table, yuv.blank(SIZE, pixel_format))[0])
    down, right = np.meshgrid(*[(np.arange(6) - 2.5) / 3] * 2, indexing="ij")
    for off in -0.11, 0.11:  # near both edges of each cell
        found = on_floor(picture, table, right + off, -down + off)
        errors = np.abs(found - cells[..., :3])[np.hypot(right + off, down - off) < 0.9]
        assert errors.max() <= 4
    assert not picture[from_nadir(table) > 61].any()


def test_a_wide_image_fits_in_whole_and_the_cover_shows_through_it(tmp_path):
    rgba = np.tile((255, 0, 0, 255), (600, 800, 1))
    rgba[:, 400:] = 0, 255, 0, 102
    rgba[250:350] = 255, 255, 255, 0
    table = PanoramaTable(nadir={"fov": 90, "image": save(tmp_path, rgba), "color": "#00f"})
    picture = covered(table, yuv.blank(SIZE, "uint8"))[0]
    found = on_floor(picture, table, [-0.77, 0.77, -0.83, -0.3, 0.3], [0.57, -0.57, 0.3, 0.63, 0])
    assert found.tolist() == [[255, 0, 0], [0, 102, 153], *[[0, 0, 255]] * 3]
    assert (picture[from_nadir(table) < 44].sum(axis=1) < 275).all()  # no fringe of hidden white


def test_a_fine_image_does_not_alias(tmp_path):
    rgba = np.full((1001, 1001, 4), 255)
    rgba[:, ::2, :3] = 0
    table = PanoramaTable(nadir={"image": save(tmp_path, rgba)})
    assert np.abs(covered(table, yuv.blank(SIZE, "uint8"))[0][-58:] - 127.5).max() < 12


def test_where_no_camera_sees_the_disc_is_opaque_and_no_black_bleeds_in():
    table = PanoramaTable(**TURN, nadir={"fov": 60})
    angles = from_nadir(table)
    for seen in angles > 29, (angles > 20) & (RAYS[..., 0] > 0):
        grey = np.uint8(seen[..., None] * (100, 150, 200))
        picture, alpha = covered(table, grey, seen)
        assert alpha[angles < 30].all() and np.array_equal(
            alpha[angles > 30.2], seen[angles > 30.2]
        )
        assert np.array_equal(picture, alpha[..., None] * (100, 150, 200))
    cover = NadirCover(table, SIZE, yuv.FORMAT, "srgb")
    assert cover.lacks_ground(angles > 40) and not cover.lacks_ground(angles > 31)
    cover.apply(picture := yuv.blank(SIZE, yuv.FORMAT), angles > 40)
    assert np.array_equal(picture, yuv.blank(SIZE, yuv.FORMAT))


def test_stitch_turns_and_covers_it_and_follows_a_turn_made_in_hugin(tmp_path):
    tool("nona"), tool("enblend")
    image = save(tmp_path, np.tile((255, 0, 0, 255), (8, 8, 1)))
    table, out = PanoramaTable(**TURN, nadir={"image": image}), tmp_path / "out"
    replace(rigs.mixed(), panorama=table).write(out)
    keep_nadir(out, table.nadir)
    (tmp_path / "logo.png").unlink()
    rays = rays_of(rigs.SPHERE)

    def check(rig_from_panorama):
        Stitcher(out).stitch(0)
        rgb, alpha = read(out / "stitched/000000.png")
        in_rig = rays @ rig_from_panorama.T
        angles = np.degrees(np.arccos(in_rig[..., 1]))
        assert alpha.all() and (rgb[angles < 19] == (1, 0, 0)).all()
        assert psnr((rgb - SCENE(in_rig))[angles > 21]) > 45

    check(rotation(**TURN))
    rigs.run("pano_modify", "--rotate=40,0,0", "-o", "stitch.pto", "stitch.pto", cwd=out)
    check(rotation(**TURN) @ rotation(-40))
    (out / ".nadir/nadir.json").write_text("{")
    with pytest.raises(InputError, match="Repeat the run"):
        Stitcher(out)


def test_the_project_places_the_views_in_the_turned_panorama(tmp_path):
    replace(rigs.fusion(), panorama=PanoramaTable(yaw=30)).folder(tmp_path).resume()
    assert (tmp_path / "stitch.pto").read_text().count(" y-30.000000000 p0.0") == 3
