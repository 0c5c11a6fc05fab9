import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import binary_dilation

from rigpipe.geometry.reverse_map import ReverseMap, on_sensor
from rigpipe.tiling.mirroring import mirror_indices
from rigpipe.tiling.patches import cut_patches
from rigpipe.tiling.rim import Rim, UsableArea
from rigpipe.tiling.schedule import TileMaker
from rigpipe.tiling.tile import Tile, pack_bands


class Stub:
    patch, halo = 32, 4

    def reach(self, step):
        return 3 + int(step)


def tiles_of(seed, shape):
    random = np.random.default_rng(seed)
    v, u = np.mgrid[: random.integers(1, 150), : random.integers(1, 150)]
    (a, b), (c, d) = random.normal(0, 8, (2, 2))
    x, y = 900 + a * u + b * v + 0.02 * u * v, 800 + c * u + d * v
    patches = cut_patches(0, ReverseMap.of_arrays(x, y), on_sensor(x, y, shape), shape, Stub())
    return x, y, list(TileMaker(np.ones(shape, bool), Stub()).schedule(patches))


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_each_seen_pixel_is_in_one_tile_whose_crop_holds_all_it_needs(seed):
    shape = 1601, 1799
    x, y, tiles = tiles_of(seed, shape)
    frame = np.arange(1, shape[0] * shape[1] + 1, dtype=np.uint32).reshape(shape)
    covered = np.zeros(x.shape, int)
    for sent in tiles:
        tile = Tile.from_bytes(sent.to_bytes())
        crop = tile.crop_of_packed(pack_bands(frame, tile.bands))
        assert np.array_equal(crop.samples, sent.crop_of_frame(frame).samples)
        assert not np.any(np.array(tile.box) % 2)
        for (_, left, top, w, h), table, mask in zip(
            tile.placements, tile.tables, tile.masks, strict=True
        ):
            valid = np.zeros((32, 32), bool)
            valid[:h, :w] = True if mask is None else mask
            here, inside = np.s_[top : top + h, left : left + w], valid[:h, :w]
            covered[here] += inside
            assert np.allclose(
                table.places[0, 4 : 4 + h, 4 : 4 + w][inside], x[here][inside], atol=0.05
            )
            # Every entry within the halo of a seen pixel, and all within the reach of those.
            near = binary_dilation(np.pad(valid, 4), np.ones((9, 9)))
            reach = Stub().reach(table.step)
            offsets = np.array([-reach, 0, reach + 1])
            columns, rows = np.floor(table.places[:, near]).astype(int)[..., None, None]
            columns, rows = np.broadcast_arrays(columns + offsets, rows + offsets[:, None])
            got = crop.samples[rows - crop.origin[1], columns - crop.origin[0]].astype(int) - 1
            real = on_sensor(columns, rows, shape)
            assert np.array_equal(got[real], (rows * shape[1] + columns)[real])
            assert got.min() >= 0
            assert (
                not ((got // shape[1] - rows) % 2).any()
                and not ((got % shape[1] - columns) % 2).any()
            )
    assert np.array_equal(covered, on_sensor(x, y, shape))


def test_fills_mirror_each_colour_in_the_rim():
    usable = np.broadcast_to(np.arange(12) < 8, (2, 12))
    row = np.tile(np.arange(12), 2)
    rim = Rim(UsableArea.of(usable), np.int32([[0, 12]] * 2), 9)
    write, read = mirror_indices(rim, (0, 0, 12, 2))
    row[write] = row[read]
    assert row[:12].tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 4, 5, 2, 3]


def test_samples_outside_a_circle_come_from_as_far_inside_it():
    y, x = np.mgrid[:300, :300] - 149.5
    radius, area = np.hypot(x, y).ravel(), UsableArea.of(np.hypot(x, y) < 130)
    write, read = mirror_indices(Rim(area, np.int32([[0, 300]] * 300), 14), (0, 0, 300, 300))
    assert set(np.flatnonzero((radius >= 130) & (radius < 139))) <= set(write)
    assert (radius[read] < 130).all() and not (
        (write - read) % 2 | (write // 300 - read // 300) % 2
    ).any()
    near = radius[write] < 139
    assert np.abs(radius[write] + radius[read] - 2 * 129)[near].max() < 6


@given(st.integers(0, 10**6))
def test_a_damaged_tile_is_refused_or_still_stays_inside_its_crop(seed):
    random = np.random.default_rng(seed)
    data = bytearray(tiles_of(1, (1000, 1000))[2][0].to_bytes())
    for placement in (random.integers(0, 60), random.integers(len(data)))[: random.integers(1, 3)]:
        data[placement] = random.integers(256)
    try:
        tables = (tile := Tile.from_bytes(bytes(data))).tables
    except ValueError:
        return
    left, top, width, height = tile.box
    for table in tables:
        columns = np.arange(len(table.spans))
        x, y = table.places[:, (columns >= table.spans[:, :1]) & (columns < table.spans[:, 1:])]
        assert (x >= left).all() and (y < top + height).all()
    assert tile.mirrors.size == 0 or 0 <= tile.mirrors.min() <= tile.mirrors.max() < width * height


def test_a_tile_cut_short_is_refused():
    with pytest.raises(ValueError, match="length"):
        Tile.from_bytes(tiles_of(1, (1000, 1000))[2][0].to_bytes()[:-1])
