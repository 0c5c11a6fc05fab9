"""Compares the pipeline's view of the demo scene with demosaicking and then remapping."""

from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float32
from rigpipe.core.errors import InputError
from rigpipe.geometry.coverage import grid_rays
from rigpipe.geometry.views import Pinhole
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.frame import Matrix, RawFrame
from rigpipe.render.encoding.rgb import encode
from rigpipe.rig.model import Rig
from rigpipe.simulate.collage import detailed_squares, save_picture, side_by_side
from rigpipe.simulate.rig import render_view
from rigpipe.simulate.scene import demo_scene_for


def write_comparison(rig_path: Path, views_folder: Path, out_path: Path) -> tuple[float, float]:
    """Draws both side by side. Returns the baseline's and the pipeline's sRGB PSNR to the scene.

    The rig is one from `write_demo_rig`; its first pinhole view is compared, as a 16-bit sRGB PNG.
    """
    rig = Rig.load(rig_path)
    view = next((view for view in rig.views if isinstance(view.projection, Pinhole)), None)
    if view is None or not isinstance(view.projection, Pinhole):
        raise InputError(f"{rig_path}: there is no pinhole view to compare. Add one.")
    camera = rig.camera(view.camera)
    joint = _read_view(views_folder / view.name / "000000.png", view.shape)

    frame = read_raw(rig_path.parent / camera.name / "000000.dng")
    table = np.nan_to_num(camera.project(grid_rays(view.projection)), nan=-9).astype(np.float32)
    baseline = _srgb(_demosaic_then_remap(frame, table), frame.info.srgb_from_camera)
    height, width = frame.samples.shape
    truth = _srgb(render_view(demo_scene_for(camera.unproject, (width, height)), view.projection))

    baseline_psnr, joint_psnr = (cv2.PSNR(picture, truth, 65535) for picture in (baseline, joint))
    versions = {
        f"Demosaic, then remap: {baseline_psnr:.1f} dB": (baseline >> 8).astype(np.uint8),
        f"rigpipe, in one step: {joint_psnr:.1f} dB": (joint >> 8).astype(np.uint8),
    }
    squares = detailed_squares(truth, side=max(view.size[0] // 12 - 2, 2), count=3)
    save_picture(out_path, side_by_side(versions, squares))
    return baseline_psnr, joint_psnr


def _demosaic_then_remap(frame: RawFrame, table: Float32) -> Float32:
    """Runs OpenCV's edge-aware demosaic and cubic remap. Returns balanced camera RGB."""
    info = frame.info
    rgb = cv2.cvtColor(frame.samples, getattr(cv2, f"COLOR_Bayer{info.cfa}2RGB_EA"))
    view = cv2.remap(rgb.astype(np.float32), table[..., 0], table[..., 1], cv2.INTER_CUBIC)
    black = np.mean(info.black)
    gains = np.array(info.white_balance or (1, 1, 1)) / (info.white - black)
    return np.asarray((view - black) * gains, dtype=np.float32)


def _srgb(linear: Float32, matrix: Matrix | None = None) -> Array:
    coded = np.empty(linear.shape, np.uint16)
    encode(np.moveaxis(linear, -1, 0), None, matrix or np.eye(3), "srgb", coded)
    return coded


def _read_view(path: Path, shape: tuple[int, int]) -> Array:
    data = np.fromfile(path, np.uint8) if path.is_file() else np.empty(0, np.uint8)
    image = cv2.imdecode(data, cv2.IMREAD_UNCHANGED) if data.size else None
    if image is None or image.dtype != np.uint16 or image.shape[:2] != shape:
        raise InputError(f"{path}: this is not the rig's view as a 16-bit PNG. Run the rig first.")
    return np.ascontiguousarray(image[..., 2::-1])
