"""Trains the weights of one learned method, and writes them as an .npz file."""

import argparse
import copy
import math
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch

from training.batches import LINEAR_SHARE, draw_batch
from training.model import ARCHITECTURES, TorchModel
from training.realtime import RealtimeModel
from training.scenes import load_scenes, prepare_scenes
from training.scores import errors, fixed_batches, score
from training.soap import Soap


class Recipe(NamedTuple):
    """Holds what differs between the methods' training."""

    rate: float
    linear_share: float = LINEAR_SHARE
    curved: bool = False  # errors in linear light are taken after the sRGB curve


RECIPES = {"realtime": Recipe(4e-3, 0.8, True), "fast": Recipe(5e-3), "best": Recipe(2.5e-3)}
_BATCHES, _BATCH_SIZE = 2, 6  # in each step, a thread for each
_WARM_UP, _MAX_GRADIENT = 200, 3.0
_AVERAGED = 500  # about how many of the last steps' weights are averaged into the result
_SAVE_EVERY, _SCORE_EVERY = 500, 5000


class Run:
    """Holds a run of so many steps. Its batches depend only on the step, so it resumes exactly."""

    def __init__(self, method: str, steps: int, dtype: torch.dtype = torch.float32) -> None:
        torch.manual_seed(0)
        learned = method in ARCHITECTURES
        self.model = TorchModel(ARCHITECTURES[method], dtype) if learned else RealtimeModel()
        self.average = copy.deepcopy(self.model)
        self.parameters = list(self.model.parameters())
        self.optimizer = Soap(self.parameters)
        self.recipe, self.steps, self.done = RECIPES[method], steps, 0

    def step(self, scenes: dict[str, np.ndarray], pool: Executor) -> None:
        self.done += 1
        parts = pool.map(lambda part: self._gradients(scenes, part), range(_BATCHES))
        gradients = [sum(each) for each in zip(*parts, strict=True)]
        norm = math.hypot(*(gradient.norm() for gradient in gradients))
        if not math.isfinite(norm):
            raise FloatingPointError(f"The gradient of step {self.done} is not finite.")
        rate = self.recipe.rate * min(self.done / _WARM_UP, 1 - (self.done - 1) / self.steps)
        clipped = [gradient / max(norm, _MAX_GRADIENT) for gradient in gradients]
        self.optimizer.step(clipped, rate, self.done, pool)
        with torch.no_grad():
            self.model.constrain(rate)
            for mean, parameter in zip(self.average.parameters(), self.parameters, strict=True):
                mean.lerp_(parameter, 1 / min(1 + self.done / 20, _AVERAGED))

    def _gradients(self, scenes: dict[str, np.ndarray], part: int) -> tuple[torch.Tensor, ...]:
        rng = np.random.default_rng([2, self.done, part])
        batch = draw_batch(scenes, rng, _BATCH_SIZE, None, self.recipe.linear_share)
        # About the error in decibels, so that easy and hard scenes both count.
        loss = 10 * (errors(self.model, batch, self.recipe.curved) + 1e-4).log10().mean() / _BATCHES
        return torch.autograd.grad(loss, self.parameters)

    def save(self, checkpoint: Path) -> None:
        state = [part.state_dict() for part in (self.model, self.average, self.optimizer)]
        torch.save((self.done, state), partial := checkpoint.with_suffix(".partial"))
        partial.replace(checkpoint)

    def load(self, checkpoint: Path) -> None:
        self.done, state = torch.load(checkpoint)
        for part, saved in zip((self.model, self.average, self.optimizer), state, strict=True):
            part.load_state_dict(saved)


def train(run: Run, scenes: Path, out: Path, checkpoint: Path | None) -> None:
    if checkpoint and checkpoint.exists():
        run.load(checkpoint)
    pictures, aside = load_scenes(scenes, "train"), fixed_batches(load_scenes(scenes, "aside"))
    print("step", *aside, sep=" | ", flush=True)
    with ThreadPoolExecutor(_BATCHES, initializer=_use_one_core) as pool:
        while run.done < run.steps:
            run.step(pictures, pool)
            if run.done % _SAVE_EVERY == 0 or run.done == run.steps:
                np.savez(out, **run.average.export())
                if checkpoint:
                    run.save(checkpoint)
            if run.done % _SCORE_EVERY == 0 or run.done == run.steps:
                scores = pool.map(lambda batches: score(run.average, batches), aside.values())
                print(run.done, *(f"{value:.2f}" for value in scores), sep=" | ", flush=True)


def _use_one_core() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=RECIPES)
    parser.add_argument("--data", type=Path, required=True, help="holds kodak, pano, fusion, raw")
    parser.add_argument("--scenes", type=Path, default="build/scenes", help="where they are kept")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--out", type=Path, required=True, help="the .npz to write")
    parser.add_argument("--checkpoint", type=Path, help="saved during training, and resumed from")
    parser.add_argument("--bfloat16", action="store_true", help="faster, on a CPU that has it")
    arguments = parser.parse_args()
    prepare_scenes(arguments.data, arguments.scenes)
    _use_one_core()
    dtype = torch.bfloat16 if arguments.bfloat16 else torch.float32
    run = Run(arguments.method, arguments.steps, dtype)
    train(run, arguments.scenes, arguments.out, arguments.checkpoint)


if __name__ == "__main__":
    main()
