"""Writes the input for whole-job speed: a 4K dual-fisheye raw clip, to become a 360° H.264 video.

    python -m benchmarks.protocols.clip DIR [FRAMES]

The clip is the real Fusion pair, scaled to two 1920 x 1920 circles side by side, turning slowly
about the lens axis, as 12-bit RGGB with fresh noise in each frame.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import rawpy

from benchmarks.protocols import fusion
from benchmarks.protocols.cases import mosaic
from rigpipe.core.arrays import Float32

SIDE, FOV, BLACK, WHITE = 1920, 190, 256, 4095
SHOT, READ = 4e-4, 4e-6  # variance = SHOT * signal + READ, with black at 0 and white at 1
CENTERS = {"front": (1551.1, 1477.2), "back": (1554.6, 1492.1)}
CIRCLE_RADIUS = 1470  # pixels from the centre to 95 degrees, in the Fusion's raws


def write_clip(folder: Path, frames: int) -> Path:
    """Writes clip.raw and rig.toml into `folder`, and returns the rig file."""
    folder.mkdir(parents=True, exist_ok=True)
    circles = [_circle(name) for name in CENTERS]
    middle, rng = (SIDE - 1) / 2, np.random.default_rng(0)
    with open(folder / "clip.raw", "wb") as clip:
        for frame in range(frames):
            turns = [cv2.getRotationMatrix2D((middle, middle), s * 0.1 * frame, 1) for s in (1, -1)]
            rgb = np.hstack(
                [
                    cv2.warpAffine(circle, turn, (SIDE, SIDE), flags=cv2.INTER_CUBIC)
                    for circle, turn in zip(circles, turns, strict=True)
                ]
            ).clip(0, 1)
            bayer = mosaic(rgb)
            bayer += np.sqrt(SHOT * bayer + READ) * rng.standard_normal(bayer.shape, np.float32)
            clip.write(np.rint(BLACK + bayer * (WHITE - BLACK)).clip(0, WHITE).astype("<u2").data)

    text = "format = 1\n"
    for n, name in enumerate(CENTERS):
        text += f"""
[[camera]]
name = "{name}"
yaw = {180 * n}
source = {{ files = "clip.raw", size = [{2 * SIDE}, {SIDE}], cfa = "RGGB", packing = "u16", \
black = {BLACK}, white = {WHITE}, white_balance = [2.03, 1, 1.65] }}
lens = {{ model = "equidistant", size = [{2 * SIDE}, {SIDE}], fov = {FOV}, \
focal = {SIDE / np.radians(FOV):.3f}, center = [{middle + n * SIDE}, {middle}] }}
vignetting = {{ curve = [-0.15, -0.22], radius = {SIDE // 2} }}
aberration = {{ red = 1.0006, blue = 1.0004 }}

[[view]]
name = "{name}"
camera = "{name}"
projection = "equirect"
size = [{2 * SIDE}, {SIDE}]
"""
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


def ffmpeg_chain(folder: Path, program: str = "ffmpeg") -> list[str]:
    """Returns the peer's command, which turns the clip in `folder` into ffmpeg.mp4.

    It runs a bilinear demosaic, levels and curve, hqdn3d, a cubic remap with a hard seam, and x264.
    """
    tone = ":".join(
        f"{colour}='65535*pow(clip((val-{BLACK})*{gain}/{WHITE - BLACK},0,1),1/2.2)'"
        for colour, gain in zip("rgb", (2.03, 1, 1.65), strict=True)
    )
    filters = (
        f"format=rgb48le,lutrgb={tone},format=yuv420p,hqdn3d,"
        f"v360=dfisheye:e:ih_fov={FOV}:iv_fov={FOV}:interp=cubic:w={2 * SIDE}:h={SIDE}"
    )
    return [
        *(program, "-v", "error", "-y", "-f", "rawvideo", "-pix_fmt", "bayer_rggb16le"),
        *("-s", f"{2 * SIDE}x{SIDE}", "-r", "30", "-i", str(folder / "clip.raw"), "-vf", filters),
        *("-c:v", "libx264", "-preset", "ultrafast", "-qp", "18", str(folder / "ffmpeg.mp4")),
    ]


def _circle(name: str) -> Float32:
    """Returns a camera's image circle as (SIDE, SIDE, 3) linear RGB, no longer mirrored."""
    with rawpy.imread(str(fusion.raw_path(name))) as raw:
        rgb = raw.postprocess(
            output_color=rawpy.ColorSpace.raw,
            gamma=(1, 1),
            user_wb=[1, 1, 1, 1],
            user_flip=0,
            no_auto_bright=True,
            output_bps=16,
        )
    x, y = (round(c) for c in CENTERS[name])
    square = (
        rgb[y - CIRCLE_RADIUS : y + CIRCLE_RADIUS, x - CIRCLE_RADIUS : x + CIRCLE_RADIUS][
            :, ::-1
        ].astype(np.float32)
        / 65535
    )
    return cv2.resize(square, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("frames", type=int, nargs="?", default=90)
    arguments = parser.parse_args()
    print(write_clip(arguments.folder, arguments.frames))


if __name__ == "__main__":
    main()
