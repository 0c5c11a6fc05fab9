"""Trains the weights of one learned method, and writes them as an .npz file."""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch

from training.batches import TrainingBatch, draw_batch
from training.model import ARCHITECTURES, TorchModel
from training.scenes import load_scenes
from training.soap import Soap

LEARNING_RATES = {"fast": 8e-3, "best": 4e-3}
_WARM_UP, _DECAY_SHARE, _BATCH_SIZE = 100, 0.45, 6


def loss(model: TorchModel, batch: TrainingBatch) -> torch.Tensor:
    """Returns about the mean error in decibels, so that easy and hard scenes both count."""
    errors = ((model(batch) - batch.truth) * batch.emphasis)[..., 2:-2, 2:-2]
    return (errors.square().mean((1, 2, 3)) + 1e-4).log().mean() * 10 / np.log(10)


def train(method: str, data: Path, steps: int, out: Path, checkpoint: Path | None) -> None:
    scenes = load_scenes(data, np.random.default_rng(0))
    torch.manual_seed(0)
    model = TorchModel(ARCHITECTURES[method])
    optimizer, done = Soap(model.parameters()), 0
    if checkpoint and checkpoint.exists():
        saved = torch.load(checkpoint)
        model.load_state_dict(saved["model"])
        optimizer.load_state_dict(saved["optimizer"])
        done = saved["done"]
    fixed_batches = [
        draw_batch(scenes, np.random.default_rng([1, seed]), _BATCH_SIZE) for seed in range(12)
    ]
    for step in range(done + 1, steps + 1):
        loss(model, draw_batch(scenes, np.random.default_rng([2, step]), _BATCH_SIZE)).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 3.0)
        decay = (steps + 1 - step) / (steps * _DECAY_SHARE)
        optimizer.step(LEARNING_RATES[method] * min(1, step / _WARM_UP, decay))
        if step % 500 == 0 or step == steps:
            with torch.no_grad():
                error = np.mean([loss(model, batch) for batch in fixed_batches])
            print(step, f"{error:.3f} dB", flush=True)
            np.savez(out, **model.export())
            if checkpoint:
                state = {"model": model.state_dict(), "optimizer": optimizer.state_dict()}
                torch.save(state | {"done": step}, checkpoint)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=ARCHITECTURES)
    parser.add_argument(
        "--data", type=Path, required=True, help="holds kodak, pano, fusion and raw"
    )
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--out", type=Path, required=True, help="the .npz to write")
    parser.add_argument("--checkpoint", type=Path, help="saved during training, and resumed from")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    train(**vars(arguments))


if __name__ == "__main__":
    main()
