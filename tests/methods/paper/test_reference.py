"""Tests the reference against the paper's formulas, worked out directly or with dense algebra."""

import math

import numpy as np
import pytest

from rigpipe.methods.paper import reference

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("color", range(3))
def test_h_weighs_only_its_own_colour_and_reproduces_a_ramp(color):
    places = np.random.default_rng(color).uniform(2, 13, (200, 2))
    h = reference.interpolation_matrix(places, color, (16, 18)).toarray()
    y, x = np.indices((16, 18)).reshape(2, -1)
    assert not h[:, y % 2 + x % 2 != color].any()
    assert h.min() >= 0
    assert np.allclose(h @ np.stack([x, y, np.ones_like(x)], 1), np.c_[places, np.ones(200)])


def test_the_graph_is_eight_connected_and_its_laplacian_gives_the_regularizer():
    i, j = reference.edges(5)
    touching = {
        frozenset((a, b))
        for a in range(25)
        for b in range(a)
        if max(abs(a // 5 - b // 5), abs(a % 5 - b % 5)) == 1
    }
    assert len(i) == len(touching)
    assert set(map(frozenset, zip(i, j, strict=True))) == touching
    w, x = RANDOM.random(len(i)), RANDOM.random(25)
    assert x @ reference.laplacian(i, j, w, 25) @ x == pytest.approx(w @ (x[i] - x[j]) ** 2)


def test_conjugate_gradients_solve_equation_2():
    i, j = reference.edges(6)
    graph, hy = reference.laplacian(i, j, RANDOM.random(len(i)), 36), RANDOM.random(36)
    exact = np.linalg.solve(np.eye(36) + 2.5 * graph.toarray(), hy)
    assert np.allclose(reference.restore(graph, hy, 2.5, 1e-9), exact, atol=1e-7)


def test_equations_3_7_and_9_by_hand():
    s, t = np.array([[1.0, 1.0]]), np.array([[2.0, 2.0]])
    m, n = np.array([[[0, 0]]]), np.array([[[2, 0]]])
    v = reference.observation_weights(s, t, m, n, np.array([[0.5]]), sigma_v=2)
    assert v.item() == pytest.approx(math.exp(-2 * 4 / 2**2) * math.cos(math.pi / 4) * 0.5)
    assert reference.likeliest_gradient(np.array([1.0, 5.0]), np.array([3.0, 1.0])) == 2
    assert reference.edge_weights(np.array(-0.2), 0.1) == pytest.approx(math.exp(-4))


def test_pairs_are_of_one_colour_cover_all_colours_and_run_along_the_edge():
    s = RANDOM.uniform(8, 20, (50, 2))
    t = s + RANDOM.normal(size=(50, 2))
    m, n = reference.bayer_pairs(s, t, 6, (32, 32))
    assert (np.abs(n - m).sum(-1) == 2).all()
    assert (m % 2 == n % 2).all()
    assert len(np.unique(m[0] % 2, axis=0)) == 4
    assert (np.einsum("ekc,ec->ek", n - m, t - s) >= 0).all()
    assert np.abs((m + n).mean(1) - (s + t)).max() / 2 <= 1


def test_rho_is_the_planes_correlation_with_green_taking_the_larger():
    shared = RANDOM.random((8, 8))
    red, green_1, green_2 = (shared + k * RANDOM.random((8, 8)) for k in (0.2, 0.4, 1.5))
    y = np.empty((16, 16))
    y[::2, ::2], y[::2, 1::2], y[1::2, ::2], y[1::2, 1::2] = red, green_1, green_2, -shared
    places = np.indices((16, 16)).reshape(2, -1).T
    _, with_1, with_2 = np.corrcoef([red.ravel(), green_1.ravel(), green_2.ravel()])[0]
    expected = [[1, with_1, with_2, 0], [max(with_1, with_2), 1, 1, 0], [0, 0, 0, 1]]
    assert np.allclose(reference.color_correlation(y, places), expected)
    flat = reference.color_correlation(np.ones((16, 16)), places)
    assert np.array_equal(flat, [[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
