from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigpipe.geometry.lenses import lens_from_table
from rigpipe.geometry.views import Equirect, ReadyMap, View
from rigpipe.methods.base import FrameParams
from rigpipe.methods.registry import get_method
from rigpipe.raw.frame import NoiseModel
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.task import CameraParams, LoadedInput
from rigpipe.render.view.task import ViewParams, ViewTask
from rigpipe.rig.camera import Camera
from rigpipe.rig.model import Rig
from rigpipe.rig.tiles import camera_tiles
from rigpipe.tiling.tile import Tile, patch_pixels, patch_regions

LENS = lens_from_table(
    {"model": "equidistant", "size": [200, 200], "focal": 50, "fov": 200}, "lens"
)
CAMERA, VIEW = Camera("a", LENS, yaw=90), View("layer", "a", Equirect((256, 128)))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGPIPE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load(camera=CAMERA, view=VIEW):
    said = []
    tiles = camera_tiles(camera, [view], (200, 200), get_method("fast"), said.append)
    return [tile.read() for tile in tiles.entries], " ".join(said), tiles


def test_alpha_is_the_cone_that_the_lens_sees():
    y, x = np.indices(VIEW.shape)
    expected = VIEW.projection.rays(x, y)[..., 0] > np.cos(np.radians(100))
    assert np.array_equal(load()[2].mask(0), expected)


def test_tables_are_built_once_for_all_that_shapes_them():
    tiles, said, _ = load()
    assert "Building" in said and load()[:2] == (tiles, "")
    assert load(replace(CAMERA, name="b", gain=(2, 2, 2)))[1] == ""
    for change in ({"roll": 1e-6}, {"mirror": True}, {"lens": LENS.shifted(0.01, 0)}):
        assert "Building" in load(replace(CAMERA, **change))[1]


def test_a_ready_map_is_known_by_its_content(tmp_path):
    view, (y, x) = (
        View("ready", "a", ReadyMap((30, 20), tmp_path / "map.npz")),
        np.indices((20, 30)),
    )
    for shift in (50, 60):
        np.savez(tmp_path / "map.npz", mapx=x + shift, mapy=y + 50)
        halo = get_method("fast").halo
        assert Tile.from_bytes(load(view=view)[0][0]).tables[0].places[0, halo, halo] == shift


@pytest.mark.parametrize("where", [0, 0.5, 0.999, -1, -35, "cut", "empty"])
def test_damaged_tables_are_rebuilt(cache, where):
    tiles = load()[0]
    (path,) = cache.glob("*/*.tiles")
    data = bytearray(path.read_bytes())
    if isinstance(where, str):
        del data[len(data) // 2 if where == "cut" else 0 :]
    else:
        data[where if where < 0 else int(where * len(data))] ^= 1
    path.write_bytes(data)
    again, said, _ = load()
    assert again == tiles and "damaged" in said and load()[1] == ""


def test_a_cache_that_cannot_be_written_costs_only_time(cache):
    cache.write_text("a file is in the way")
    assert load()[0]


@pytest.mark.parametrize("axis", [0, 1], ids=["side by side", "stacked"])
def test_a_circle_that_is_cut_by_its_neighbor_shows_none_of_that_ones_light(axis):
    size, order = [200, 200], (-1) ** axis
    size[axis] = 400
    lens = {"model": "equidistant", "size": size, "focal": 63, "fov": 194}  # a radius of 107
    cameras = [
        {"name": name, "source": "both.dng", "lens": lens | {"center": [at, 99.5][::order]}}
        for name, at in (("a", 99.5), ("b", 299.5))
    ]
    camera = Rig.from_table({"camera": cameras}, Path("rig.toml")).cameras[0]
    frame, method = np.full(size[::-1], 0.25, np.float32), get_method("fast")
    np.moveaxis(frame, 1 - axis, 0)[200:] = 1
    tiles = camera_tiles(camera, [VIEW], frame.shape, method, lambda _: None)
    picture, params = (
        np.zeros((*VIEW.shape, 3), "f4"),
        CameraParams(FrameParams("RGGB", NoiseModel())),
    )
    for tile in (Tile.from_bytes(entry.read()) for entry in tiles.entries):
        inputs = [LoadedInput(tile, tile.crop_of_frame(frame), params)]
        pixels = ViewTask.render(method, inputs, ViewParams(Encoding("float32", "sensor")))
        regions = patch_regions(tile.placements, [picture])
        for region, patch in zip(regions, patch_pixels(tile.placements, pixels), strict=True):
            region[...] = patch

    y, x = np.indices(VIEW.shape)
    places = camera.lens.project(VIEW.projection.rays(x, y))
    own = (np.abs(places - 99.5) <= 100).all(axis=-1)
    assert (places[..., axis] > 201).any() and np.array_equal(tiles.mask(0), own)
    assert np.allclose(picture[own], 0.25, atol=1e-3)
