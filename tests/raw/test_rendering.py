"""Real raws through read_raw, Rectifier and encode, against LibRaw's own rendering.

LibRaw's colour does not follow the DNG specification, so for a DNG its camera RGB is taken
through chapter 6 here.
"""

import cv2
import numpy as np
import pytest
import rawpy
import tifffile

from rigpipe.pipeline.rectifier import Rectifier
from rigpipe.raw.formats.decode import read_raw
from rigpipe.raw.sensor.noise import measure_noise
from rigpipe.render.encoding.rgb import encode
from tests.raw.colors import under_light
from tests.support import shared_data

# The centres of the top left, top right, bottom left and bottom right of 6 x 4 patches.
PLACES = {
    "nikon_d2h.nef": [(748, 572), (1700, 546), (780, 1136), (1728, 1092)],
    "canon_550d_magiclantern.dng": [(714, 622), (1254, 612), (702, 930), (1258, 924)],
    "gopro_hero6_gainmap.dng": [(2100, 1300), (3000, 900), (1900, 2000), (3000, 1900)],
    "rpi_imx296_rpicam.dng": [(200, 200), (1200, 200), (200, 900), (1200, 900)],
}
SIDE = 32


def lab(srgb):
    return cv2.cvtColor(np.float32(srgb)[None], cv2.COLOR_RGB2Lab)[0]


def srgb_by_chapter_6(path, balanced):
    """These files' shots are at or past the light of their last matrix, so none is mixed."""
    with tifffile.TiffFile(path) as tiff:
        tags = tiff.pages.first.tags
        stated = (
            (tags.get("ColorMatrix2") or tags["ColorMatrix1"]).value,
            tags["AsShotNeutral"].value,
        )
    matrix, neutral = (np.divide(each[0::2], each[1::2]) for each in stated)
    matrix = matrix.reshape(3, 3)
    camera = under_light(np.linalg.solve(matrix, neutral), matrix)
    light = (balanced @ np.linalg.inv(camera / camera.sum(axis=1)[:, None]).T).clip(0, 1)
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def patch_errors(name):
    """CIE76 ΔE of each patch's mean. LibRaw applies no gain maps, so neither side does."""
    path = shared_data(f"raw/{name}")
    frame = read_raw(path)
    info, is_dng = frame.info, name.endswith(".dng")
    with rawpy.imread(str(path)) as raw:
        theirs = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.PPG,
            use_camera_wb=True,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_sat=int(info.white - info.black[0]),
            gamma=(1, 1) if is_dng else (2.4, 12.92),
            output_color=rawpy.ColorSpace.raw if is_dng else rawpy.ColorSpace.sRGB,
            output_bps=16,
            user_flip=0,
        )
    corners = np.reshape(PLACES[name], (2, 2, 2))
    centres = np.linspace(*np.linspace(corners[:, 0], corners[:, 1], 6, axis=1), 4).reshape(-1, 2)
    y, x = np.mgrid[:SIDE, :SIDE] - SIDE // 2
    bayer = (frame.samples.astype(np.float32) - info.black[0]) / (info.white - info.black[0])
    noise = measure_noise(frame, None).model
    matrix = np.multiply(info.srgb_from_camera, info.white_balance)
    rectify, means = Rectifier(x + 48, y + 48, (96, 96), info.cfa), []
    for left, top in centres.astype(int) // 2 * 2:
        around = bayer[top - 48 : top + 48, left - 48 : left + 48]
        rgb = rectify(around, noise=noise)
        ours = np.empty(rgb.shape, np.uint16)
        encode(rgb.transpose(2, 0, 1), None, matrix, "srgb", ours)
        patch = theirs[top + y, left + x]
        patch = 65535 * srgb_by_chapter_6(path, patch / 65535) if is_dng else patch
        means.append([ours.mean(axis=(0, 1)), patch.mean(axis=(0, 1))])
    ours, theirs = np.swapaxes(means, 0, 1) / 65535
    return np.linalg.norm(lab(ours) - lab(theirs), axis=1)


@pytest.mark.parametrize("name", PLACES)
def test_patches_match_libraw(name):
    assert patch_errors(name).max() < 2
