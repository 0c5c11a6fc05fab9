"""Cuts the training pictures into square scenes, and stores them as arrays on disk."""

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from training.drawing import drawn_scene
from training.sources import load_sources, read_pictures, unpacked

SCENE_SIDE = 320
_CUTS = {"photos": 24, "film": 120}  # scenes from each picture
_DRAWN = {"train": 600, "aside": 40}
_DETAIL = 6.0  # the mean step between pixels, in 8-bit levels, from which every cut is kept


def cut_scenes(
    picture: np.ndarray, largest: float, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Cuts squares at random places, angles and scales up to `largest`. Few blank ones are kept."""
    if largest < 0.5:
        picture = cv2.resize(picture, None, None, 2 * largest, 2 * largest, cv2.INTER_AREA)
        largest = 0.5
    picture, size = np.ascontiguousarray(picture), np.array(picture.shape[1::-1])
    scenes: list[np.ndarray] = []
    while len(scenes) < count:
        scale = largest * min(rng.uniform(0.5, 1.4), 1)
        span = round(SCENE_SIDE / np.clip(SCENE_SIDE / size.min(), scale, largest))
        corner = (rng.random(2) * (size - span)).round()
        angle = rng.uniform(-45, 45) * (rng.random() < 0.5)
        turn = cv2.getRotationMatrix2D(tuple(corner + span / 2), angle, 1)
        turn[:, 2] -= corner
        how = cv2.INTER_LANCZOS4 if angle else cv2.INTER_NEAREST
        scene = cv2.warpAffine(picture, turn, (span, span), None, how, cv2.BORDER_REFLECT)
        scene = cv2.resize(scene, (SCENE_SIDE, SCENE_SIDE), interpolation=cv2.INTER_AREA)
        if cv2.absdiff(scene[1:], scene[:-1]).mean() / _DETAIL + 0.1 > rng.random():
            scenes.append(scene)
    return scenes


def prepare_scenes(data: Path, out: Path) -> None:
    """Writes the scenes into `out`, unless they are there."""
    if (finished := out / "finished").exists():
        return
    rng, scenes = np.random.default_rng(0), defaultdict(list)
    for source in load_sources():
        root = unpacked(source.package, out / "packages") if source.package else data
        uses = []
        for number, picture in enumerate(read_pictures(source, root), 1):
            uses.append("aside" if source.aside and number % source.aside == 0 else "train")
            scenes[uses[-1], source.kind] += cut_scenes(
                picture, source.scale, _CUTS[source.kind], rng
            )
        name = source.package or source.folder or source.files[0]
        print(f"{name}: {uses.count('train')} to train on, {uses.count('aside')} aside", flush=True)
    for use, count in _DRAWN.items():
        textures = np.array(scenes[use, "photos"])
        scenes[use, "drawn"] = [drawn_scene(rng, SCENE_SIDE, textures) for _ in range(count)]
    for (use, kind), squares in scenes.items():
        np.save(out / f"{use}-{kind}.npy", squares)
    finished.touch()


def load_scenes(folder: Path, use: str) -> dict[str, np.ndarray]:
    """Returns the scenes to "train" on or those set "aside", by kind, as (n, side, side, RGB)."""
    return {
        kind: np.asarray(np.load(folder / f"{use}-{kind}.npy", mmap_mode="r"))
        for kind in (*_CUTS, "drawn")
    }
