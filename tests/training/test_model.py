"""Tests that the model which is trained is the one that runs."""

import numpy as np
import pytest

from rigpipe.methods.learned import reference
from rigpipe.methods.learned.weights import load_weights
from rigpipe.methods.realtime import reference as realtime
from rigpipe.methods.realtime.weights import weights_for
from rigpipe.methods.stabilizing import SquareRoot
from rigpipe.raw.frame import NoiseModel
from tests.methods.captures import mosaic, noisy, shapes
from tests.support import ROOT

torch = pytest.importorskip("torch")

from training.batches import TrainingBatch  # noqa: E402
from training.model import ARCHITECTURES, TorchModel  # noqa: E402
from training.realtime import RealtimeModel  # noqa: E402

SIDE = 176  # keeps the view out of reach of the mosaic's edges, which the two pad differently
HALO = 2  # the view graph's sweeps, at most


def model_with(name, weights):
    """Undoes `TorchModel.export`. Its projections leave trained filters as they are."""
    model = TorchModel(ARCHITECTURES[name])
    base, bank = np.split(weights.filters.reshape(-1, 36), [len(weights.mix)])
    state = {"base": base - model.bilinear.numpy(), "bank": bank, "mix": weights.mix}
    state["prefilter"] = weights.prefilter[[1, 0]]
    for index, layer in enumerate(weights.layers):
        state[f"layers.{index}.weight"], state[f"layers.{index}.bias"] = layer.weights, layer.bias
    for index, constants in enumerate(weights.graphs):
        state[f"graphs.{index}.logs"] = np.log(constants) / 4
    model.load_state_dict({key: torch.tensor(value) for key, value in state.items()})
    return model


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_the_model_agrees_with_the_reference(name):
    # The model has no fade beside glare and no footprints, so the scene is mild and the view fine.
    scene = mosaic(0.3 + 0.5 * shapes(SIDE))
    variance = (1e-3 * scene + 1e-4) * np.tile([[3, 1], [1, 2]], (SIDE // 2, SIDE // 2))
    samples = noisy(scene, variance)
    x, y = 68.3 + 1.1 * np.arange(36), 70.6 + 0.8 * np.arange(44)
    weights = load_weights(name)
    expected = reference.solve(weights, samples, variance, np.array(np.meshgrid(x, y)))

    red, green, other_green, blue = reference.phases(variance)
    variances = np.stack([green + other_green, red + blue]) / 2
    inputs = reference.phases(samples), variances, y, x, 1
    batch = TrainingBatch(*(torch.tensor(np.float32(a))[None] for a in inputs), *[None] * 4)
    with torch.no_grad():
        (view,) = model_with(name, weights)(batch).numpy()
    assert np.abs(view - expected)[:, HALO:-HALO, HALO:-HALO].max() < 5e-6


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_the_model_exports_what_was_shipped(name):
    exported = model_with(name, load_weights(name)).export()
    with np.load(ROOT / "rigpipe" / "methods" / "learned" / f"{name}.npz") as shipped:
        assert exported.keys() == shipped.keys()
        for key, array in exported.items():
            np.testing.assert_allclose(array, shipped[key], rtol=1e-5, atol=2e-6, err_msg=key)


def test_the_realtime_model_agrees_with_the_reference(monkeypatch):
    scene, noise = mosaic(shapes(SIDE)), NoiseModel(1e-3, 1e-4)
    variance = (noise.shot * scene + noise.read) * np.tile([[2, 1], [1, 2]], (SIDE // 2, SIDE // 2))
    samples, root = noisy(scene, variance), SquareRoot.of(noise)
    x, y = 68.3 + 1.1 * np.arange(36), 70.6 + 0.8 * np.arange(44)
    table = np.array(np.meshgrid(x, y))
    expected = realtime.solve(weights_for(root.noise, 2), root, samples, variance, table)

    model = RealtimeModel()
    with np.load(ROOT / "rigpipe" / "methods" / "realtime" / "realtime.npz") as shipped:
        assert {k: v.shape for k, v in model.export().items()} == {
            k: v.shape for k, v in shipped.items()
        }
        terms = {name: torch.tensor(shipped[name]) for name in model.terms()}
    monkeypatch.setattr(model, "terms", lambda: terms)
    red, green, other_green, blue = reference.phases(variance)
    variances = np.stack([green + other_green, red + blue]) / 2
    inputs = reference.phases(samples), variances, y, x, 1, 0, 0, (noise.shot, noise.read, 2), 1
    (view,) = model(TrainingBatch(*(torch.tensor(np.float32(a))[None] for a in inputs))).numpy()
    assert np.abs(view - expected).max() < 2e-5
