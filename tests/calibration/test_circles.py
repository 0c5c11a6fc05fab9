import cv2
import numpy as np
import pytest

from rigpipe.calibration.circles import find_circles
from tests.support import shared_data


def picture(size, circles, seed=0, level=0.3, noise=0.003, softness=1.0):
    random = np.random.default_rng(seed)
    scene = level * np.exp(0.6 * cv2.resize(random.normal(size=(14, 14)), size, None, 0, 0, 2))
    x, y = np.meshgrid(*map(np.arange, size))
    inside = sum(
        np.clip((r - np.hypot(x - a, y - b)) / softness + 0.5, 0, 1) for a, b, r in circles
    )
    return scene * (inside if circles else 1) + noise * random.normal(size=scene.shape)


@pytest.mark.parametrize(
    ("size", "circles"),
    [
        ((400, 300), [(211.3, 143.6, 130)]),
        ((450, 300), [(220.0, 155.0, 205)]),
        ((600, 300), [(152.0, 148.0, 146), (447.5, 151.0, 147)]),
        ((300, 640), [(150.0, 160.0, 155), (148.0, 482.0, 155)]),
        ((600, 300), [(300.0, 150.0, 140)]),
    ],
)
@pytest.mark.parametrize("level", [0.3, 0.02])
def test_whole_cut_off_and_paired_circles_in_bright_and_dark_scenes(size, circles, level):
    found = find_circles([picture(size, circles, level=level)], 1)
    assert np.array([(*c.center, c.radius) for c in found]) == pytest.approx(
        np.array(circles), abs=0.7
    )


@pytest.mark.parametrize(
    ("size", "places"),
    [
        ((400, 100), [(50, 50), (150, 50), (250, 50), (350, 50)]),
        ((300, 200), [(50, 50), (150, 50), (250, 50), (50, 150), (150, 150)]),
        ((240, 420), [(100, 130), (100, 230), (100, 330)]),
    ],
)
def test_grids_with_empty_cells_or_margins_come_row_by_row(size, places):
    found = find_circles([picture(size, [(*place, 47) for place in places])], 1)
    assert np.array([c.center for c in found]) == pytest.approx(np.array(places), abs=0.5)


def test_a_rim_just_above_the_noise_round_a_bright_ragged_middle():
    x, y = np.meshgrid(np.arange(400) - 215, np.arange(300) - 150)
    gap = np.hypot(x, y) < 95 + 12 * np.sin(5 * np.arctan2(y, x))
    grey = picture((400, 300), [(215, 150, 140)], noise=0) * np.where(gap, 1, 0.005)
    (circle,) = find_circles([grey + np.random.default_rng(0).normal(0, 5e-4, grey.shape)], 1)
    assert (*circle.center, circle.radius) == pytest.approx((215, 150, 140), abs=1)


def test_flare_outside_and_night_on_one_side():
    x, y = np.meshgrid(np.arange(400), np.arange(400))
    grey = picture((400, 400), [(195, 204, 180)], noise=0, softness=6) * np.where(y < 170, 0.005, 1)
    grey += 0.01 + 0.8 * np.exp(-((x - 20) ** 2 + (y - 340) ** 2) / 5000)
    (circle,) = find_circles([grey], 2)
    assert (*circle.center, circle.radius) == pytest.approx((390, 408, 360), abs=2.5)
    assert 348 < circle.usable_radius < 356


@pytest.mark.parametrize("seed", range(4))
def test_vignetting_alone_is_no_circle(seed):
    x, y = np.meshgrid(np.linspace(-1, 1, 400), np.linspace(-0.75, 0.75, 300))
    assert find_circles([picture((400, 300), [], seed) / (1 + x * x + y * y) ** 2], 1) == []


def test_black_and_noise_are_no_circle():
    assert find_circles([np.zeros((100, 100))], 1) == []
    assert find_circles([picture((200, 200), [], level=0)], 1) == []


def test_photographs_have_none():
    for path in sorted(shared_data("kodak").glob("*.png"))[5:9]:
        assert find_circles([(cv2.imread(str(path), 0) / 255) ** 2.2], 1) == []
