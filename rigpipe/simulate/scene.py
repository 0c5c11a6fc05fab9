"""Makes scenes: functions from a direction to its colour, all of it infinitely far away."""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.atomic import replacing
from rigpipe.core.cache import cache_folder
from rigpipe.geometry.coverage import pad_sphere
from rigpipe.geometry.views import Equirect
from rigpipe.render.encoding.display import decode_srgb, white_of
from rigpipe.simulate.sampling import sample

# Unit rays (..., 3) in the rig's frame to linear sRGB (..., 3).
Scene: TypeAlias = Callable[[Array], Float32]
# Sensor pixels (..., 2) to unit rays (..., 3) in the rig's frame, NaN outside the image circle.
RaysOf: TypeAlias = Callable[[Array], Array]

DEMO_WIDTH = 4096
_DEMO_VERSION = 1  # raise it when the plaza changes, so that cached pictures are passed over
_MARGIN = 2  # as far as cubic interpolation reaches


def panorama_scene(image: Array) -> Scene:
    """Wraps an equirect RGB picture, with yaw 0 in the middle. Integers are sRGB, floats linear."""
    if image.dtype.kind == "u":
        image = decode_srgb(image / np.float32(white_of(image.dtype)))
    height, width = image.shape[:2]
    padded = pad_sphere(image.astype(np.float32, copy=False), _MARGIN)

    def scene(rays: Array) -> Float32:
        x, y, z = np.moveaxis(np.asarray(rays, dtype=np.float32), -1, 0)
        column = (np.arctan2(x, z) / (2 * np.pi) + 0.5) * width - 0.5 + _MARGIN
        row = (np.arctan2(y, np.sqrt(x * x + z * z)) / np.pi + 0.5) * height - 0.5 + _MARGIN
        return np.maximum(sample(padded, column, row, cv2.INTER_CUBIC), np.float32(0))

    return scene


def smooth_scene(seed: int = 0, frequency: float = 24.0) -> Scene:
    """Makes a sum of waves, within 0.05 to 0.85, of at most `frequency` cycles in a full turn.

    Any sensor with ten pixels to a cycle records all of it, so what differs from it is an error.
    """
    random = np.random.default_rng(seed)
    count = 6
    directions = random.normal(size=(3, count))
    waves = directions / np.linalg.norm(directions, axis=0) * random.uniform(0.6, 1, count)
    phases = random.uniform(0, 2 * np.pi, count)
    # As in photographs, the colours mostly rise and fall together.
    colors = random.uniform(0.5, 1, (count, 3))
    colors *= 0.4 / colors.sum(axis=0)

    def scene(rays: Array) -> Float32:
        angles = (rays @ (frequency * waves) + phases).astype(np.float32)
        return np.asarray(0.45 + np.sin(angles) @ colors, dtype=np.float32)

    return scene


def demo_scene(width: int = DEMO_WIDTH) -> Scene:
    """Returns a seaside plaza at sunset, with no detail finer than `width` pixels in a full turn.

    It is ray-traced on first use, which takes a few seconds, and kept in the cache folder.
    """
    image = _demo_panorama().astype(np.float32)
    if width < DEMO_WIDTH:
        half = max(width // 2, 2 * _MARGIN)
        return panorama_scene(cv2.resize(image, (2 * half, half), interpolation=cv2.INTER_AREA))
    return panorama_scene(image)


def demo_scene_for(rays_of: RaysOf, size: tuple[int, int]) -> Scene:
    """Returns the demo scene, as sharp as the middle of a sensor can record without aliasing."""
    here, beside = rays_of(np.array(size) / 2 + np.array([(0, 0), (1, 0)]))
    pitch = float(np.linalg.norm(here - beside))
    return demo_scene(round(2 * np.pi / pitch) if pitch > 0 else DEMO_WIDTH)


def _demo_panorama() -> Array:
    from rigpipe.simulate.plaza import trace_plaza

    path = cache_folder() / f"demo-scene-{_DEMO_VERSION}.npy"
    size = DEMO_WIDTH, DEMO_WIDTH // 2
    with contextlib.suppress(OSError, ValueError, EOFError):
        kept: Array = np.load(path, mmap_mode="r")
        if kept.shape == (size[1], size[0], 3) and kept.dtype == np.float16:
            return kept
    image = trace_plaza(Equirect(size)).astype(np.float16)
    # A cache that cannot be written costs only time.
    with contextlib.suppress(OSError), replacing(path) as draft, draft.open("wb") as file:
        np.save(file, image)
    return image
