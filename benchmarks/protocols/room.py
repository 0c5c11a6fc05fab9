"""Writes and scores the parallax case: rigs whose cameras do not share a centre, in a small room.

    python -m benchmarks.protocols.room DIR dual|ring

writes one noise-free raw per camera and DIR/rig.toml, which gives each camera's true lens and
rotation, and not its position. Run it with `--color sensor --panorama`, and give the panorama, as
RGB from 0 to 1, to `Room.seam_psnr`. Axes: x right, y down, z forward; lengths in metres.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from benchmarks.protocols import cases
from rigpipe.core.arrays import Array, Float32

SIDE, WIDTH, BAND = 1024, 2048, 4  # sensor and panorama pixels; degrees each side of a seam


@dataclass(frozen=True)
class RoomLayout:
    """Places a rig's cameras on a level circle, facing outwards. Angles are degrees."""

    yaws: tuple[int, ...]
    radius: float  # each camera stands this far out along its own axis
    fov: int


LAYOUTS = {
    "dual": RoomLayout((0, 180), 0.02, 200),
    "ring": RoomLayout((0, 90, 180, 270), 0.05, 190),
}


class Room:
    """Renders a room, as each camera and as the rig's centre see it.

    Its six walls are 1 to 2.5 m away and show photographs. A ball is 0.7 to 1 m away on each seam.
    """

    def __init__(self, layout: str, seed: int = 0) -> None:
        self.layout, rng = LAYOUTS[layout], np.random.default_rng(seed)
        self._photos = [cases.kodak_photo(number) for number in range(1, 13)]
        self._low, self._high = -rng.uniform(1, 2.5, 3), rng.uniform(1, 2.5, 3)
        seams = np.radians(np.add(self.layout.yaws, 180 / len(self.layout.yaws)))
        self._balls = [
            rng.uniform(0.7, 1) * _direction(seam + rng.uniform(-0.1, 0.1), rng.uniform(-0.6, 0.6))
            for seam in seams
        ]

    def write(self, folder: Path) -> Path:
        """Writes each camera's raw and rig.toml into `folder`, and returns the rig file."""
        folder.mkdir(parents=True, exist_ok=True)
        focal, text = SIDE / np.radians(self.layout.fov), "format = 1\n"
        v, u = (np.mgrid[: 2 * SIDE, : 2 * SIDE] + 0.5) / 2 - SIDE / 2
        r = np.hypot(u, v)
        x, y, z = np.sin(r / focal) * u / r, np.sin(r / focal) * v / r, np.cos(r / focal)
        for n, yaw in enumerate(self.layout.yaws):
            c, s = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
            rays = np.stack([c * x + s * z, y, c * z - s * x], -1)
            rgb = self._render(self.layout.radius * np.array([s, 0, c]), rays)
            np.rint(cases.mosaic(rgb) * 16383).astype("<u2").tofile(folder / f"c{n}.raw")
            text += f"""
[[camera]]
name = "c{n}"
yaw = {yaw}
source = {{ files = "c{n}.raw", size = [{SIDE}, {SIDE}], cfa = "RGGB", packing = "u16", \
white = 16383 }}
lens = {{ model = "equidistant", size = [{SIDE}, {SIDE}], focal = {focal:.4f}, \
fov = {self.layout.fov} }}

[[view]]
name = "c{n}"
camera = "c{n}"
projection = "equirect"
size = [{WIDTH}, {WIDTH // 2}]
"""
        (folder / "rig.toml").write_text(text)
        return folder / "rig.toml"

    def truth(self) -> Float32:
        """Renders the panorama from the rig's centre, as (WIDTH / 2, WIDTH, 3) RGB."""
        return self._render(np.zeros(3), _sphere(2 * WIDTH))

    def seam_psnr(self, panorama: Array) -> float:
        """Returns the PSNR in dB of the seams' band."""
        band = self.seam_band()
        return cases.psnr(panorama[band], self.truth()[band])

    def seam_band(self) -> Array:
        """Marks the pixels within BAND degrees of a seam and 60 degrees of the horizon."""
        rays = _sphere(WIDTH)
        axes = np.array([_direction(yaw, 0) for yaw in np.radians(self.layout.yaws)])
        angles = np.sort(np.degrees(np.arccos((rays @ axes.T).clip(-1, 1))), -1)
        return np.asarray(
            (angles[..., 1] - angles[..., 0] < 2 * BAND) & (abs(rays[..., 1]) < 0.866)
        )

    def _render(self, origin: Array, rays: Array) -> Array:
        """Traces (height, width, 3) rays from `origin`, and averages each 2 x 2 to an RGB pixel."""
        reach = (np.where(rays > 0, self._high, self._low) - origin) / rays
        axis, depth = reach.argmin(-1), reach.min(-1)
        hits = (origin + depth[..., None] * rays - self._low) / (self._high - self._low)
        rgb = np.zeros(rays.shape, np.float32)
        for wall in range(6):
            mask = (axis == wall // 2) & ((rays[..., wall // 2] > 0) == wall % 2)
            across, down = ((2, 1), (0, 2), (0, 1))[wall // 2]
            rgb[mask] = self._texture(wall, hits[..., across], hits[..., down])[mask]
        for n, ball in enumerate(self._balls):
            along = rays @ (ball - origin)
            gap = along**2 - ((ball - origin) ** 2).sum() + 0.15**2
            on = (origin + (along - np.sqrt(gap.clip(0)))[..., None] * rays - ball) / 0.15
            side = np.cross(ball, (0, 1, 0)) / np.hypot(ball[0], ball[2])
            mask = (gap > 0) & (along > 0)
            rgb[mask] = self._texture(n + 3, 0.5 + 0.1 * (on @ side), 0.5 + 0.15 * on[..., 1])[mask]
        return cv2.resize(rgb, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)

    def _texture(self, number: int, x: Array, y: Array) -> Array:
        """Samples a photograph at places that run from 0 to 1 across it."""
        photo = self._photos[number % len(self._photos)]
        x, y = (x * (photo.shape[1] - 1)).astype("f4"), (y * (photo.shape[0] - 1)).astype("f4")
        return cv2.remap(photo, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def _direction(yaw: Array | float, pitch: Array | float) -> Array:
    x, y, z = np.cos(pitch) * np.sin(yaw), -np.sin(pitch), np.cos(pitch) * np.cos(yaw)
    return np.stack(np.broadcast_arrays(x, y, z), -1)


def _sphere(width: int) -> Array:
    """Returns the unit rays of an equirect picture, (width / 2, width, 3)."""
    steps = (np.arange(width) + 0.5) / width * 2 * np.pi
    return _direction(steps - np.pi, np.pi / 2 - steps[: width // 2, None])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("layout", choices=LAYOUTS)
    arguments = parser.parse_args()
    print(Room(arguments.layout).write(arguments.folder))


if __name__ == "__main__":
    main()
