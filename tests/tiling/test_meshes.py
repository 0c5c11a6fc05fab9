"""Tests meshes and masks against the maps that they stand for, located pixel by pixel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from rigpipe.geometry.lenses.table import lens_from_table
from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.methods.mesh import fill_entries
from rigpipe.methods.registry import get_method
from rigpipe.methods.table import SPACINGS, node_count
from rigpipe.methods.workspace import Workspace
from rigpipe.render.region.cutting import PanoramaCutter
from rigpipe.rig.camera import Camera
from rigpipe.rig.tiles import through_lens
from rigpipe.tiling.meshes import first_entries
from rigpipe.tiling.patches import cut_patches, tables_of

METHOD, SHAPE = get_method("fast"), (900, 1100)
LENSES = [
    {"model": "equidistant", "focal": 300, "fov": 200},
    {"model": "equisolid", "focal": 330},
    {"model": "kannala-brandt", "focal": 420, "k": [-0.09, 0.01, -0.004, 0]},  # it folds
    {"model": "pinhole", "focal": 500},
]


def camera(lens, *pose, name="a", size=SHAPE[::-1]):
    return Camera(name, lens_from_table({**lens, "size": list(size)}, "lens"), *pose)


def errors(patches, reverse, shape):
    """Yields the distance from the map of each patch's needed entries that lie on the sensor."""
    for patch, table in zip(patches, tables_of(patches), strict=True):
        entries, corner = np.arange(len(table.spans)), np.array([patch.placement[1:3]])
        ((x, y),) = first_entries(corner, np.array([patch.stride]), METHOD.halo)
        true = reverse.locate(x + patch.stride * entries[None, :], y + entries[:, None])
        needed = (entries >= table.spans[:, :1]) & (entries < table.spans[:, 1:])
        x, y = table.places[:, needed]
        left, top, right, bottom = (
            table.boxes.T[..., None] + np.c_[[-1e-3, -1e-3, 1e-3, 1e-3]][..., None]
        )
        assert ((x >= left) & (x <= right) & (y >= top) & (y <= bottom)).any(axis=0).all()
        needed &= on_sensor(true[..., 0], true[..., 1], shape)
        yield np.hypot(*(table.places - np.moveaxis(true, -1, 0))[:, needed]).max(initial=0)


@settings(max_examples=12)
@given(
    lens=st.sampled_from(LENSES),
    pose=st.tuples(*[st.floats(-180, 180)] * 3),
    view=st.sampled_from([Equirect((1600, 800)), Equirect((300, 150)), Pinhole((500, 400), 130)]),
)
def test_a_mesh_stays_within_a_twentieth_of_a_sample_and_a_mask_is_exact(lens, pose, view):
    reverse = through_lens(camera(lens, *pose), view.size, view.rays)
    places = reverse.locate(np.arange(view.size[0])[None, :], np.arange(view.size[1])[:, None])
    seen = reverse.seen(SHAPE)
    assert np.array_equal(seen, on_sensor(places[..., 0], places[..., 1], SHAPE))
    patches = cut_patches(0, reverse, seen, SHAPE, METHOD)
    assert max(errors(patches, reverse, SHAPE), default=0) <= 0.05


def test_a_ready_map_keeps_every_entry_only_where_it_is_not_smooth():
    y, x = np.mgrid[:384, :384] * 1.3 + 50
    x[200, 70] += 0.2
    reverse = ReverseMap.of_arrays(x, y)
    patches = cut_patches(0, reverse, reverse.seen(SHAPE), SHAPE, METHOD)
    assert [patch.mesh.spacing for patch in patches[3:5]] == [1, 16]
    assert max(errors(patches, reverse, SHAPE)) <= 0.05


def test_a_turned_panorama_has_small_meshes_that_cover_it():
    lens, shape, size = {**LENSES[0], "focal": 579, "fov": 190}, (1920, 1920), (3840, 1920)
    cameras = {
        name: camera(lens, yaw, name=name, size=shape) for name, yaw in (("a", 0), ("b", 180))
    }
    cutter = PanoramaCutter([(each, shape) for each in cameras.values()], size, METHOD, False)
    turn = camera(lens, 25, -40, 10).rig_from_camera
    cutter.turn(turn)
    covered, nodes = np.zeros(size[::-1], bool), 0
    for name, tile in (each for region in cutter.tiles() for each in region.items()):
        turned = through_lens(cameras[name], size, lambda x, y: Equirect(size).rays(x, y) @ turn.T)
        assert max(errors(tile.patches[::5], turned, shape)) <= 0.05
        for patch in tile.patches:
            _, x, y, width, height = patch.placement
            covered[y : y + height, x : x + width], nodes = True, nodes + patch.mesh.nodes[0].size
    assert covered.all() and nodes < covered.size / 30


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_kernel_fills_in_entries_bilinearly(spacing):
    count = node_count(132, spacing)
    nodes = np.random.default_rng(0).random((2, count, count), np.float32)
    fill_entries(nodes, spacing, 21, 132, out := Workspace().array("out", (2, 132, 144)))
    expected = [
        map_coordinates(plane, np.mgrid[21:132, :132] / spacing, order=1) for plane in nodes
    ]
    assert np.allclose(out[:, 21:, :132], expected, atol=1e-6)
