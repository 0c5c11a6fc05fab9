"""Loads and draws the training pictures: display-referred RGB, float32, from 0 to 1."""

import string
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import rawpy

RAWS = (
    "fusion/front.dng",
    "fusion/back.dng",
    "raw/gopro_hero6_gainmap.dng",
    "raw/nikon_d2h.nef",
    "raw/canon_550d_magiclantern.dng",
)
_SIDE, _OVERSAMPLE = 384, 3


def load_scenes(data: Path, rng: np.random.Generator) -> dict[str, list[np.ndarray]]:
    """Returns the pictures by kind. York and the odd Kodak images are kept out, for scoring."""
    kodak = [_read(data / "kodak" / f"kodim{number:02d}.png") for number in range(2, 13, 2)]
    others = [_shrunk(_read(path), 0.5) for path in sorted((data / "pano").glob("*.jpg"))]
    others = [panorama[200:-100] for panorama in others] + [_binned(data / name) for name in RAWS]
    return {
        "kodak": kodak,
        "rotated": [view for photo in kodak for view in _rotated(photo, rng, 6)],
        "photos": [view for photo in others for view in (photo, *_rotated(photo, rng, 2))],
        "drawn": [_drawn(rng, kodak + others) for _ in range(160)],
    }


def _read(path: Path) -> np.ndarray:
    return cv2.imread(str(path))[..., ::-1].astype(np.float32) / 255


def _shrunk(image: np.ndarray, scale: float) -> np.ndarray:
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _binned(path: Path) -> np.ndarray:
    """Develops a raw at a third of its size, where its own noise and mosaic no longer show."""
    with rawpy.imread(str(path)) as raw:
        rgb = raw.postprocess(use_camera_wb=True, output_bps=16, user_flip=0)
    rgb = _shrunk(rgb.astype(np.float32) / 65535, 1 / 3)
    trim = rgb.shape[0] // 8 if path.parent.name == "fusion" else 2
    return rgb[trim:-trim, trim:-trim]


def _rotated(photo: np.ndarray, rng: np.random.Generator, count: int) -> Iterator[np.ndarray]:
    height, width = photo.shape[:2]
    for _ in range(count):
        turn = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(-45, 45), 2)
        turn[:, 2] += width / 2, height / 2
        large = cv2.warpAffine(
            photo, turn, (2 * width, 2 * height), None, cv2.INTER_LANCZOS4, cv2.BORDER_REFLECT
        )
        yield _shrunk(large, rng.uniform(0.3, 0.55)).clip(0, 1)


def _drawn(rng: np.random.Generator, photos: list[np.ndarray]) -> np.ndarray:
    """Draws dead leaves: overlapping flat, shaded, striped and textured shapes, lines and text."""
    side = _SIDE * _OVERSAMPLE
    saturation = rng.choice([0.15, 0.4, 1.0])

    def color() -> np.ndarray:
        grey = rng.uniform(-0.1, 1.1)
        return (grey + saturation * (rng.uniform(-0.2, 1.2, 3) - grey)).clip(0, 1).astype("f4")

    canvas = np.empty((side, side, 3), np.float32)
    canvas[:] = color() * (rng.random() < 0.7)
    radii = side * 0.015 * rng.uniform(0.002, 1, rng.choice([25, 80, 300])) ** -0.55
    for radius in np.sort(radii * rng.uniform(1, 3))[::-1].clip(4, side / 2).astype(int):
        left, top = rng.integers(0, side - 2 * radius + 1, 2)
        window = canvas[top : top + 2 * radius, left : left + 2 * radius]
        inside = _shape(rng, radius) > 0
        window[inside] = _fill(rng, 2 * radius, color(), color(), photos)[inside]
    return _shrunk(cv2.GaussianBlur(canvas, (0, 0), rng.uniform(0.3, 1.5)), 1 / _OVERSAMPLE)


def _shape(rng: np.random.Generator, radius: int) -> np.ndarray:
    mask, kind = np.zeros((2 * radius, 2 * radius), np.uint8), rng.random()
    middle, angle = (int(radius), int(radius)), rng.uniform(0, 180) * (rng.random() < 0.8)
    corners = rng.integers(0, 2 * radius, (rng.integers(3, 6), 2)).astype(np.int32)
    if kind < 0.3:
        axes = int(radius) - 1, int(radius * rng.uniform(0.3, 1))
        cv2.ellipse(mask, middle, axes, angle, 0, 360, 1, -1)
    elif kind < 0.55:
        cv2.fillPoly(mask, [corners], 1)
    elif kind < 0.75:
        box = cv2.boxPoints((middle, tuple(radius * rng.uniform(0.3, 1.4, 2)), angle))
        cv2.fillPoly(mask, [box.astype(np.int32)], 1)
    elif kind < 0.88:
        cv2.polylines(mask, [corners], False, 1, int(rng.integers(1, 9)))
    else:
        size = rng.uniform(0.8, 3)
        for row in range(int(25 * size), 2 * radius, int(35 * size)):
            words = "".join(rng.choice(list(string.ascii_letters + "    "), 40))
            cv2.putText(mask, words, (0, row), cv2.FONT_HERSHEY_SIMPLEX, size, 255, int(2 * size))
        mask = cv2.warpAffine(mask // 128, cv2.getRotationMatrix2D(middle, angle, 1), mask.shape)
    return mask


def _fill(
    rng: np.random.Generator,
    side: int,
    first: np.ndarray,
    second: np.ndarray,
    photos: list[np.ndarray],
) -> np.ndarray:
    y, x = np.mgrid[:side, :side].astype(np.float32)[..., None]
    angle, kind = rng.uniform(0, 2 * np.pi), rng.random()
    along, across = (x * np.cos(a) + y * np.sin(a) for a in (angle, angle + np.pi / 2))
    paint = first + 0 * x
    if kind < 0.2:
        period = 1.6 * _OVERSAMPLE * np.exp(rng.uniform(0.4, 3))
        waves = np.sin(2 * np.pi * along / period * (1 + rng.uniform(-0.2, 0.2) * across / side))
        if kind < 0.08:
            waves *= np.sin(2 * np.pi * across / period)
        paint = np.where(waves > rng.uniform(-0.1, 0.7) * (kind > 0.08), second, first)
    elif kind < 0.45:
        photo = photos[rng.integers(len(photos))]
        span = min(side // 2, *photo.shape[:2])
        top, left = (rng.integers(0, extent - span + 1) for extent in photo.shape[:2])
        piece = photo[top : top + span, left : left + span]
        paint = first * 2 * cv2.resize(piece, (side, side), interpolation=cv2.INTER_CUBIC)
    shade = 1 + rng.uniform(0, 0.5) * (rng.random() < 0.7) * np.sin(along / side * 3 + angle * 5)
    return (paint * shade).clip(0, 1)
