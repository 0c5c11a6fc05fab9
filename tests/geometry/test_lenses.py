import pickle
import tomllib

import cv2
import numpy as np
import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import MODELS, lens_from_table
from tests.lens_files.optics import assert_round_trip, by_opencv, matrix_of, rays_within

RADTAN = [
    -0.25,
    0.06,
    0.002,
    -0.003,
    -0.004,
    0.02,
    0.01,
    0.001,
    1e-3,
    2e-4,
    -1e-3,
    3e-4,
    0.02,
    -0.01,
]
KEYS = {
    "equidistant": {},
    "equisolid": {},
    "stereographic": {},
    "orthographic": {},
    "kannala-brandt": {"k": [-0.07, 0.017, -0.0085, 0.0003]},
    "polynomial": {"k": [0.02, -0.1]},
    "scaramuzza": {"k": [0.0, -0.4, 0.15, -0.11], "skew": [2.0, -3.0]},
    "double-sphere": {"xi": -0.2, "alpha": 0.6},
    "eucm": {"alpha": 0.63, "beta": 1.04},
    "devernay": {"omega": 0.9},
    "pinhole": {"distortion": RADTAN},
    "mei": {"xi": 1.8, "distortion": [-0.06, 0.17, 0.003, -0.002], "skew": 0.7},
    "hugin": {"abc": [0.01, -0.05, 0.02], "unit": 1.3, "projection": "equisolid"},
}


def make(model, **keys):
    common = {"size": [1200, 1000], "focal": [300.0, 302.0], "center": [590.5, 510.25]}
    return lens_from_table({"model": model, **common, **KEYS[model], **keys})


@pytest.fixture(params=MODELS)
def lens(request):
    return make(request.param)


def test_project_and_unproject_invert_each_other(lens):
    assert_round_trip(lens)


@given(
    st.sampled_from(["kannala-brandt", "scaramuzza", "pinhole", "mei"]),
    st.tuples(st.floats(-0.4, 0.4), st.floats(-0.1, 0.1), *[st.floats(-0.01, 0.01)] * 2),
)
def test_any_coefficients_invert_up_to_their_fold(model, terms):
    key = "k" if "k" in KEYS[model] else "distortion"
    assert_round_trip(make(model, **{key: list(terms)}), count=200)


def test_nothing_is_seen_past_the_field(lens):
    narrow = lens_from_table({**lens.to_table(), "fov": 80})
    rays = rays_within(np.radians(50))
    inside = rays[:, 2] > np.cos(np.radians(40))
    assert (np.isfinite(narrow.project(rays)) == inside[:, None]).all()
    assert (np.isfinite(narrow.unproject(lens.project(rays))) == inside[:, None]).all()
    assert np.isnan(lens.project([[0, 0, -1], [0, 0, 0], [np.nan, 0, 1]])).all()
    assert np.isnan(lens.unproject([[1e9, 0], [np.nan, 0], [np.inf, 0]])).all()


def test_any_shape_and_length_of_ray(lens):
    rays = rays_within(0.5, 24).reshape(2, 3, 4, 3)
    np.testing.assert_allclose(lens.project(rays * 1e3), lens.project(rays))
    assert lens.unproject(lens.project(rays)).shape == rays.shape
    assert lens.unproject(lens.project(np.empty((0, 3)))).shape == (0, 3)
    assert tuple(lens.project([0, 0, 2])) == lens.center
    np.testing.assert_allclose(lens.unproject(lens.center), [0, 0, 1], atol=1e-12)


def test_tables_and_pickles_give_the_same_lens(lens):
    lens = lens.scaled((600, 500)).shifted(np.float32(0.1), 2)
    assert lens_from_table(tomllib.loads(tomlkit.dumps(lens.to_table()))) == lens
    lens.unproject([1, 2])
    assert pickle.loads(pickle.dumps(lens)) == lens


def test_a_binned_pixel_looks_where_the_middle_of_its_block_did(lens):
    np.testing.assert_allclose(
        lens.scaled((600, 250)).unproject([280, 130]), lens.unproject([560.5, 521.5]), atol=1e-9
    )


@pytest.mark.parametrize(
    ("model", "radius"),
    [
        ("equidistant", 2 * np.pi / 3),
        ("equisolid", 3**0.5),
        ("stereographic", 2 * 3**0.5),
        ("orthographic", np.nan),
    ],
)
def test_ideal_lenses_at_120_degrees(model, radius):
    np.testing.assert_allclose(make(model).project([3**0.5, 0, -1])[0], 590.5 + 300 * radius)


@pytest.mark.parametrize("model", ["kannala-brandt", "pinhole"])
def test_agrees_with_opencv(model):
    lens, rays = make(model), rays_within(np.radians(55 if model == "pinhole" else 89))
    expected = by_opencv(model, rays, matrix_of(300, 302, 590.5, 510.25), *KEYS[model].values())
    np.testing.assert_allclose(lens.project(rays), expected, atol=1e-6, rtol=0)


def test_sphere_models_agree_with_their_papers_past_180_degrees():
    rays = rays_within(np.radians(110))
    x, y, z = rays.T
    second = np.sqrt(x * x + y * y + (z - 0.2) ** 2)
    for model, depth in {
        "double-sphere": 0.6 * second + 0.4 * (z - 0.2),
        "eucm": 0.63 * np.sqrt(1.04 * (x * x + y * y) + z * z) + 0.37 * z,
    }.items():
        expected = rays[:, :2] / depth[:, None] * (300, 302) + (590.5, 510.25)
        np.testing.assert_allclose(make(model).project(rays), expected)


def test_mei_is_a_pinhole_behind_a_sphere():
    rays = rays_within(np.radians(120))
    terms = np.array(KEYS["mei"]["distortion"])
    plane = cv2.projectPoints(rays + np.array([0, 0, 1.8]), (0, 0, 0), (0, 0, 0), np.eye(3), terms)
    expected = plane[0].reshape(-1, 2) @ [[300, 0], [0.7, 302]] + (590.5, 510.25)
    np.testing.assert_allclose(make("mei").project(rays), expected)


@pytest.mark.parametrize(
    ("model", "keys", "fold"),
    [
        ("kannala-brandt", {"k": [-0.1]}, (1 / 0.3) ** 0.5),
        ("pinhole", {"distortion": [-0.25]}, np.arctan((1 / 0.75) ** 0.5)),
        ("pinhole", {"distortion": [0.0, 0.0, 0.05]}, np.arctan(1 / 0.3)),
        ("pinhole", {"distortion": [0.0] * 5 + [-1.0]}, np.pi / 4),
        ("mei", {"distortion": []}, np.arccos(-1 / 1.8)),
        ("eucm", {"beta": 1.0}, np.arccos(-0.37 / 0.63)),
        ("scaramuzza", {"k": [0.0, 0.25]}, np.pi / 4),
        ("orthographic", {}, np.pi / 2),
        ("equidistant", {}, np.pi),
    ],
)
def test_knows_where_it_folds(model, keys, fold):
    assert fold - 0.005 < make(model, **keys).max_angle <= fold + 1e-5


def test_the_center_defaults_to_the_middle():
    lens = lens_from_table({"model": "equidistant", "size": [100, 51], "focal": 30})
    assert (lens.center, lens.focal) == ((49.5, 25), (30, 30))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "kanala-brandt"}, 'Did you mean "kannala-brandt"'),
        ({"model": None, "modle": "x"}, 'Did you mean "model"'),
        ({"model": None}, '"model" is missing'),
        ({"centre": [1, 2]}, 'Did you mean "center"'),
        ({"model": "equidistant"}, "kannala-brandt"),
        ({"size": None}, "add size"),
        ({"focal": 0}, "focal"),
        ({"focal": float("nan")}, "focal"),
        ({"focal": True}, "focal"),
        ({"focal": [1088, 60]}, "decimal comma"),
        ({"focal": "1088,6"}, "decimal comma"),
        ({"k": [0, 25, 0, 3]}, "decimal comma"),
        ({"k": [-1e9]}, "fold"),
        ({"skew": [300, 300]}, "skew"),
        ({"fov": 400}, "fov"),
    ],
)
def test_refusals(change, message):
    table = {"model": "kannala-brandt", "size": [99, 99], "focal": 300, "k": [0.1]} | change
    with pytest.raises(InputError, match=f"^rig.toml: .*{message}"):
        lens_from_table({k: v for k, v in table.items() if v is not None}, "rig.toml")
