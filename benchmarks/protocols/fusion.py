"""Describes the real GoPro Fusion pair on which speed, memory and network traffic are measured.

The radial curves are fitted to the factory polynomials, within 0.9 px. The centres are rough and
the poses nominal, so the seam is visibly off: calib/gopro-fusion.toml is the aligned rig.
"""

import tempfile
from pathlib import Path

from benchmarks import data
from rigpipe import Rig
from rigpipe.rig.camera import Camera

CAMERAS = ("front", "back")
_RIG = """\
format = 1

[[camera]]
name = "front"
source = "front"
mirror = true
lens = { model = "kannala-brandt", size = [3104, 3000], focal = 1088.60, \
center = [1552.0, 1522.3], k = [-0.069743, 0.016924, -0.008494, 0.001123], fov = 194 }

[[camera]]
name = "back"
source = "back"
yaw = 180
mirror = true
lens = { model = "kannala-brandt", size = [3104, 3000], focal = 1091.99, \
center = [1552.0, 1507.4], k = [-0.070788, 0.017494, -0.008634, 0.001139], fov = 194 }

[[view]]
name = "ahead"
camera = "front"
projection = "pinhole"
size = [2048, 2048]
fov = 90

[[view]]
name = "front"
camera = "front"
projection = "equirect"
size = [5760, 2880]

[[view]]
name = "back"
camera = "back"
projection = "equirect"
size = [5760, 2880]
"""


def raw_path(camera: str) -> Path:
    return data.find(f"fusion/{camera}.dng")


def write_rig(folder: Path, frames: int = 1) -> Path:
    """Writes a rig whose cameras repeat their one raw `frames` times, and returns the rig file."""
    for camera in CAMERAS:
        raw = raw_path(camera)
        (folder / camera).mkdir(parents=True)
        for frame in range(frames):
            (folder / camera / f"{frame:06d}.dng").symlink_to(raw)
    (folder / "rig.toml").write_text(_RIG)
    return folder / "rig.toml"


def front_camera() -> Camera:
    """Returns the front camera for its lens and pose. Its source cannot be read."""
    with tempfile.TemporaryDirectory() as folder:
        return Rig.load(write_rig(Path(folder))).camera("front")
