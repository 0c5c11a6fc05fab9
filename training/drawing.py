"""Draws training scenes, for the sharp edges, stripes and pure colours that photographs lack."""

import math
import string

import cv2
import numpy as np

_OVERSAMPLE = 3


def drawn_scene(rng: np.random.Generator, size: int, textures: np.ndarray) -> np.ndarray:
    """Draws dead leaves: overlapping flat, shaded, striped and textured shapes, lines and text.

    Both the scene and the square `textures` are 8-bit RGB.
    """
    side = size * _OVERSAMPLE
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
        window[inside] = _fill(rng, 2 * radius, color(), color(), textures)[inside]
    blurred = cv2.GaussianBlur(canvas, (0, 0), rng.uniform(0.3, 1.5))
    return cv2.convertScaleAbs(
        cv2.resize(blurred, (size, size), interpolation=cv2.INTER_AREA), alpha=255
    )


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
    textures: np.ndarray,
) -> np.ndarray:
    y, x = (axis.astype(np.float32)[..., None] for axis in np.ogrid[:side, :side])
    angle, kind = rng.uniform(0, 2 * np.pi), rng.random()
    along, across = (x * math.cos(a) + y * math.sin(a) for a in (angle, angle + np.pi / 2))
    paint = first
    if kind < 0.2:
        period = 1.6 * _OVERSAMPLE * math.exp(rng.uniform(0.4, 3))
        waves = np.sin(2 * np.pi * along / period * (1 + rng.uniform(-0.2, 0.2) * across / side))
        if kind < 0.08:
            waves *= np.sin(2 * np.pi * across / period)
        paint = np.where(waves > rng.uniform(-0.1, 0.7) * (kind > 0.08), second, first)
    elif kind < 0.55:
        texture = textures[rng.integers(len(textures))]
        span = min(int(side / rng.uniform(1.5, 4)), len(texture))
        top, left = rng.integers(0, len(texture) - span + 1, 2)
        piece = texture[top : top + span, left : left + span].astype(np.float32) / 255
        tint = first * 2 if kind < 0.4 else 1
        paint = tint * cv2.resize(piece, (side, side), interpolation=cv2.INTER_CUBIC)
    shade = 1 + rng.uniform(0, 0.5) * (rng.random() < 0.7) * np.sin(along / side * 3 + angle * 5)
    return (paint * shade).clip(0, 1)
