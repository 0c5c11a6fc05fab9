"""Tests the written-out gradient of a graph's edges against PyTorch's own."""

import pytest

from rigpipe.methods.learned.weights import DIAGONAL_WEIGHT, DIRECTIONS

torch = pytest.importorskip("torch")

from training.edges import EdgeSums  # noqa: E402


def plain_sums(nodes, contrast, step, steered):
    def one_way(down, right):
        rows, columns = nodes.shape[2:]
        padded = torch.nn.functional.pad(nodes, (step,) * 4)
        other = padded[..., step * (1 + down) :, step * (1 + right) :][..., :rows, :columns]
        difference, both = (other - nodes)[:, :3], (nodes + (nodes if steered else other))[:, 3:]
        distance = (contrast[[0, 1, 1], None, None] * difference**2).sum(1, keepdim=True)
        weight = (other[:, 3:] > 0) / (1 + distance / both) ** 2
        return torch.cat([weight * difference, weight], 1) * DIAGONAL_WEIGHT ** abs(down * right)

    sums = torch.stack([one_way(y, x) + one_way(-y, -x) for y, x in DIRECTIONS])
    return sums if steered else sums.sum(0, keepdim=True)


@pytest.mark.parametrize(("step", "steered"), [(1, False), (1, True), (4, True)])
def test_sums_and_gradients_are_those_of_the_formula(step, steered):
    torch.manual_seed(0)
    inputs = [(torch.rand(shape) + 0.01).requires_grad_() for shape in ((2, 4, 9, 21), (2,))]
    outer, results = torch.randn(4 if steered else 1, 2, 4, 9, 21), []
    for function in EdgeSums.apply, plain_sums:
        sums = function(*inputs, step, steered)
        results.append((sums, *torch.autograd.grad(sums, inputs, outer)))
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-4)
