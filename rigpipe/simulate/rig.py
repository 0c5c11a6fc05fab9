"""Writes a simulated rig to a folder: its raws and its rig file."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from rigpipe.core.arrays import Float32
from rigpipe.core.atomic import write_file
from rigpipe.core.toml_text import assignments
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.geometry.pose import Pose
from rigpipe.geometry.views import Equirect, Pinhole
from rigpipe.raw.formats.write_dng import write_dng
from rigpipe.raw.frame import Cfa, NoiseModel, RawFrame
from rigpipe.rig.camera import Camera
from rigpipe.simulate.sampling import strips
from rigpipe.simulate.scene import RaysOf, Scene
from rigpipe.simulate.sensor import Falloff, daylight, read_out, render_mosaic, typical_info

Table: TypeAlias = Mapping[str, Any]

_NAMES = {1: ["front"], 2: ["front", "back"], 4: ["front", "right", "back", "left"]}


def write_simulated_rig(
    folder: Path,
    scene: Scene,
    *,
    cameras: int = 4,
    size: tuple[int, int] = (256, 256),
    frames: int = 1,
    noise: NoiseModel | None = None,
    cfa: Cfa = "RGGB",
    poses: Sequence[Pose] | None = None,
    seed: int = 0,
    views: Sequence[Table] | None = None,
    lens: Table | None = None,
    gains: Sequence[float] | None = None,
    vignetting: Falloff | None = None,
) -> Path:
    """Writes `<camera>/000000.dng`... and `rig.toml`, and returns the rig file's path.

    The cameras, named by `camera_names`, stand in a level ring unless `poses` places them. `views`
    and `lens` are tables as in a rig file; by default each camera has an equirect layer of its own
    name. `gains` and `vignetting` act on the raws and are left out of the file. Frame `n` shows the
    scene times `daylight(n)`, so frame 0 shows it as it is.
    """
    poses = poses or ring(cameras)
    names = camera_names(len(poses))
    lens = lens or fisheye(size)
    info = typical_info(cfa, noise)
    for index, (name, pose) in enumerate(zip(names, poses, strict=True)):
        gain = gains[index] if gains else 1.0
        rays_of = camera_rays(lens, pose)
        clean = render_mosaic(scene, rays_of, size, info, gain=gain, vignetting=vignetting)
        for frame in range(frames):
            random = np.random.default_rng([seed, index, frame])
            samples = read_out(clean * daylight(frame), info, noise, random)
            write_dng(folder / name / f"{frame:06d}.dng", RawFrame(samples, info))
    if views is None:
        views = layers(names, 2 * min(size))
    return write_rig_file(folder, poses, lens, names, views)


def render_view(scene: Scene, projection: Pinhole | Equirect) -> Float32:
    """Renders what a perfect camera would put in a view: (height, width, 3) linear sRGB."""
    image = np.empty((*projection.size[::-1], 3), np.float32)
    for rows, pixels in strips(projection.size):
        image[rows] = scene(projection.rays(pixels[..., 0], pixels[..., 1]))
    return image


def camera_names(count: int) -> list[str]:
    return list(_NAMES.get(count) or (f"cam{index}" for index in range(count)))


def ring(count: int) -> list[Pose]:
    """Returns level poses, evenly spaced in yaw."""
    return [(360 * index / count, 0.0, 0.0) for index in range(count)]


def fisheye(size: tuple[int, int], fov: float = 200.0) -> Table:
    """Returns the table of an equidistant lens whose image circle just fits the sensor."""
    return {
        "model": "equidistant",
        "size": list(size),
        "focal": round((min(size) - 4) / math.radians(fov), 3),
        "center": [(side - 1) / 2 for side in size],
        "fov": fov,
    }


def layers(names: Sequence[str], width: int) -> list[Table]:
    """Returns the table of an equirect view for each camera, named after it."""
    return [
        {"name": name, "camera": name, "projection": "equirect", "size": [width, width // 2]}
        for name in names
    ]


def camera_rays(lens: Table, pose: Pose) -> RaysOf:
    """Returns the function from a posed lens's pixels to rays in the rig's frame."""
    return Camera("", lens_from_table(dict(lens), "the simulated lens"), *pose).unproject


def write_rig_file(
    folder: Path,
    poses: Sequence[Pose],
    lens: Table,
    sources: Sequence[str | Table],
    views: Sequence[Table],
) -> Path:
    """Writes rig.toml with a camera for each pose and source, all with the same lens."""
    lines = [
        "# A simulated rig. To describe your own, change the sources, the lenses and the poses.",
        "format = 1",
        "",
        "# Angles are degrees: yaw to the right, then pitch up, then roll. Lengths are pixels.",
    ]
    for name, pose, source in zip(camera_names(len(poses)), poses, sources, strict=True):
        turns = {key: float(a) for key, a in zip(("yaw", "pitch", "roll"), pose, strict=True) if a}
        table = {"name": name, "source": source, **turns, "lens": lens}
        lines += ["[[camera]]", *assignments(table), ""]
    if views:
        lines.append("# Each view is fed by one camera, and is written to a folder of its name.")
    for view in views:
        lines += ["[[view]]", *assignments(view), ""]
    path = folder / "rig.toml"
    write_file(path, "\n".join(lines))
    return path
