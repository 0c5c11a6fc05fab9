"""Checks the seams' parallax and gains against what the rig's centre would see."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.ndimage import convolve1d, map_coordinates
from scipy.special import softmax

from rigpipe.core.grid import Grid
from rigpipe.raw.frame import NoiseModel
from rigpipe.render.grid_kernels import differs
from rigpipe.render.region.tiles import PanoramaTiles
from rigpipe.render.seam import semi_global
from rigpipe.render.seam.strip import ROWS
from rigpipe.render.seam.sweep import sweep
from rigpipe.render.shifting import shifted_tables
from rigpipe.simulate.rig import ring
from rigpipe.tiling.meshes import Mesh
from rigpipe.tiling.patches import Patch
from rigpipe.tiling.tile import Tile
from tests.output.rigs import psnr
from tests.render.near_rigs import RAYS, from_seams, texture, world, write_near_rig
from tests.rendering import job_of, pixels_of

CENTRE, DUAL = np.zeros(3), ring(2)


def render(path, frames=(0,), cameras=None, panorama=True, **settings):
    """Returns each of these sets' linear pictures, by name."""
    job = job_of(path, color="linear", only_panorama=panorama, **settings)
    return [{k: v / 65535 for k, v in pixels_of(job, n, cameras).items()} for n in frames]


def with_and_without(path, frames=(0,), **how):
    return (
        np.array([each["panorama"] for each in render(path, frames, parallax=on, **how)])
        for on in (True, False)
    )


@pytest.mark.parametrize(
    "poses",
    [DUAL, [(30, 90, 0), (0, -90, 10)], ring(4), [(5, 20, 0), (120, -10, 90), (245, 0, 0)]],
    ids=["dual", "up and down", "ring", "uneven"],
)
def test_near_things_meet_at_every_seam_and_the_rest_stays(tmp_path, poses):
    seen, apart = world(), from_seams(poses)
    (corrected,), (plain,) = with_and_without(write_near_rig(tmp_path, [seen], poses))
    truth = seen(CENTRE, RAYS)
    for band in apart < 3, (apart < 3) & (np.abs(RAYS[..., 1]) > 0.9):
        if band.any():
            assert psnr((corrected - truth)[band]) > psnr((plain - truth)[band]) + 7
    assert np.abs(corrected - plain)[apart > 25].max(initial=0) < 0.02


@pytest.mark.parametrize("method", ["fast", "realtime"])
def test_a_small_panorama_is_solved_from_binned_frames_and_its_seams_still_meet(tmp_path, method):
    seen, size = world(), (RAYS.shape[1] // 4, len(RAYS) // 4)
    path = write_near_rig(tmp_path, [seen], DUAL)
    job = job_of(path, only_panorama=True, size=size, method=method)
    cameras = [(each, sensor.shape) for sensor in job.sensors for each in sensor.cameras]
    regions = PanoramaTiles(cameras, size, job.method, True, print, True).regions(job.sensor_of)
    assert min(tile.binning for tiles in regions for tile in tiles.values()) > 1
    (corrected,), (plain,) = with_and_without(path, size=size, method=method)
    truth, apart = (
        cv2.resize(np.float32(each), size, interpolation=cv2.INTER_AREA)
        for each in (seen(CENTRE, RAYS), from_seams(DUAL))
    )
    assert psnr((corrected - truth)[apart < 5]) > psnr((plain - truth)[apart < 5]) + 2
    assert psnr((corrected - truth)[apart < 5]) > psnr((corrected - truth)[apart > 25]) - 3


@pytest.mark.parametrize("fov", [200, 189])
def test_cameras_that_share_a_centre_lose_nothing(tmp_path, fov):
    seen, band = world(), from_seams(DUAL) < 10
    path = write_near_rig(tmp_path, [seen], DUAL, 0, fov, NoiseModel(4e-4, 4e-6))
    corrected, plain = (psnr((p[0] - seen(CENTRE, RAYS))[band]) for p in with_and_without(path))
    assert corrected > plain - 0.2


def test_a_still_rooms_seam_is_steady_under_noise(tmp_path):
    path = write_near_rig(tmp_path, [world()] * 3, DUAL, noise=NoiseModel(4e-4, 4e-6))
    band = from_seams(DUAL) < 4
    corrected, plain = (np.diff(p[:, band], axis=0).std() for p in with_and_without(path, range(3)))
    assert corrected < 1.2 * plain


def test_a_ball_stays_whole_as_it_crosses_a_seam(tmp_path):
    worlds = [world(distance=4, ball=(0.7, 0, z)) for z in (-0.1, 0, 0.06)]
    pictures = with_and_without(write_near_rig(tmp_path, worlds, DUAL, 0.02), range(3))
    for seen, *both in zip(worlds, *pictures, strict=True):
        truth, *balls = (rgb[..., 0] > 2.5 * rgb[..., 1] for rgb in (seen(CENTRE, RAYS), *both))
        corrected, plain = ((ball ^ truth).sum() / truth.sum() for ball in balls)
        assert cv2.connectedComponents(balls[0].view(np.uint8))[0] == 2
        assert corrected < min(0.12, 0.6 * plain)


def blank(rays):
    return np.full(rays.shape, 0.3, np.float32) + np.float32(0.1) * rays[..., 1:2]


def stripes(rays):
    return blank(rays) + 0.15 * np.sin(200 * rays[..., 2:], dtype=np.float32)


def streak(rays):
    return 0.25 * np.exp(-(((rays[..., 1:2] - 0.3 - rays[..., 2:]) / 0.03) ** 2))


@pytest.mark.parametrize(
    ("paint", "flare"), [(blank, None), (stripes, None), (blank, streak), (texture, streak)]
)
def test_what_cannot_be_matched_is_left_as_it_was(tmp_path, paint, flare):
    noise, band = NoiseModel(1e-4, 1e-6), from_seams(DUAL) < 10
    path = write_near_rig(tmp_path, [world(paint, 1e4)], DUAL, noise=noise, flare=flare)
    (corrected,), (plain,) = with_and_without(path)
    assert psnr((corrected - plain)[band]) > 42


def test_flare_in_one_camera_leaves_no_step_of_colour(tmp_path):
    def veil(rays):
        return np.exp(8 * (rays[..., :1] - 1)) * (0.08, 0.03, 0.05)

    rgb = render(write_near_rig(tmp_path, [world(blank)], DUAL, flare=veil))[0]["panorama"]
    # The seam's blend is 7 pixels wide, so by itself it would step by 0.011 a pixel.
    assert np.abs(np.diff(rgb, axis=1)).max() < 0.004


def test_a_partial_sets_neighbours_meet_across_the_gap(tmp_path):
    seen, poses = world(distance=1.5), ring(4)
    path = write_near_rig(tmp_path, [seen], poses)
    band = (from_seams(poses[::2]) < 3) & (RAYS[..., 0] > 0.5)
    pictures = with_and_without(path, cameras=["front", "back", "left"])
    corrected, plain = (psnr((p[0] - seen(CENTRE, RAYS))[band]) for p in pictures)
    assert corrected > plain + 7


def test_layers_are_shifted_only_on_request(tmp_path):
    path, band = write_near_rig(tmp_path, [world()], DUAL), from_seams(DUAL) < 3
    shifted, plain = (render(path, panorama=False, layer_parallax=on)[0] for on in (True, False))
    gaps = [psnr((each["front"] - each["back"])[band]) for each in (shifted, plain)]
    assert gaps[0] > gaps[1] + 12
    assert np.array_equal(shifted["front"].any(axis=2), plain["front"].any(axis=2))
    assert np.array_equal(render(path, panorama=False)[0]["back"], plain["back"])


@pytest.mark.parametrize("seed", range(4))
def test_a_shifted_table_is_the_grid_interpolated_and_stays_in_its_boxes(seed):
    random, side, halo = np.random.default_rng(seed), 38, 3
    step, (x, y) = random.uniform(0.7, 9, 2), random.integers(0, 40, 2)
    grid = Grid(random.normal(size=(2, 12, 14)).astype("f4"), (2.5, -3.0), tuple(step))
    places = np.indices((side, side), np.float32)[None, ::-1] + np.float32(50)
    empty = np.empty((0, 4), np.int32)
    patch = Patch((0, x, y, 32, 32), Mesh(places[0], 1), np.tile(np.int32([0, side]), (side, 1)))
    tile = Tile((0, 0, 200, 200), empty, None, 32, (patch,))
    (table,) = shifted_tables(tile, [grid])
    rows, columns = np.indices((side, side)) - halo
    at = (rows + y + 3) / step[1], (columns + x - 2.5) / step[0]
    expected = [map_coordinates(plane, at, order=1, mode="nearest") for plane in grid.planes]
    assert np.allclose(table.places - places[0], expected, atol=1e-4)
    assert (table.places.min(axis=(1, 2)) >= table.boxes[:, :2].min(axis=0) - 1e-4).all()
    assert (table.places.max(axis=(1, 2)) <= table.boxes[:, 2:].max(axis=0) + 1e-4).all()
    flat = replace(grid, planes=np.zeros_like(grid.planes))
    assert not differs(flat, tile.placements[:, 1:], 0).any()
    assert shifted_tables(tile, [flat])[0] is tile.tables[0]


def smoothed(costs):
    """Adds the best paths from both ends to (places, levels, lanes) costs, by the recurrence."""
    steps = np.abs(np.subtract.outer(*[range(costs.shape[1])] * 2))[..., None]
    changes, totals = np.minimum(steps * semi_global.STEP_COST, semi_global.JUMP_COST), costs.copy()
    for places in range(len(costs)), reversed(range(len(costs))):
        path = np.zeros(costs.shape[1:])
        for place in places:
            arriving = (path + changes).min(axis=1) - path.min(axis=0)
            totals[place] += arriving
            path = arriving + costs[place]
    return totals


@pytest.mark.parametrize("count", [6, 32])
def test_the_likeliest_disparity_is_that_of_the_recurrence(count):
    random, levels = np.random.default_rng(0), np.arange(count, dtype=np.float32) - 2
    costs, weights = random.normal(0, 0.3, (48, count, 16)), random.uniform(1, 3, (48, count))
    blurred = convolve1d(costs, [0.25, 0.5, 0.25], axis=0, mode="nearest") * weights[..., None]
    priced = np.minimum(blurred, semi_global.WORST) * semi_global.EVIDENCE
    totals = smoothed(
        smoothed(priced + semi_global.FAR * abs(levels)[:, None]).T * semi_global.ACROSS
    )
    expected = (softmax(-totals, axis=1) * levels[:, None]).sum(axis=1)
    found = semi_global.likeliest(costs.astype("f4"), weights.astype("f4"), levels)
    assert np.abs(found - expected).max() < 0.003 * count


def test_a_sweep_stays_on_its_strips_whatever_the_shifts():
    shifts = np.resize(np.array([np.nan, np.inf, -np.inf, 1e30, -3], "f4"), (2, 2, 3, 32))
    assert (sweep(np.ones((2, 32, ROWS), np.float32), shifts, 2) < 0).all()
