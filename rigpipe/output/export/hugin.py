"""Writes stitch.pto, the Hugin project that places a run's views on the sphere."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from rigpipe.core.arrays import Array, Float64, Mask
from rigpipe.geometry.coverage import Layer, grid_rays, panorama_size, worth_stitching
from rigpipe.geometry.pose import Pose
from rigpipe.geometry.views import Equirect, Pinhole, ReadyMap, View
from rigpipe.output import layout
from rigpipe.output.options import OutputOptions
from rigpipe.rig.layers import RigViews
from rigpipe.rig.schema import PanoramaTable
from rigpipe.sync.sets import Label

# enblend's default seam finder leaves black specks where a seam meets the panorama's side.
ENBLEND_OPTIONS = "--primary-seam-generator=nft", "--fine-mask", "--blend-colorspace=identity"
WARNING = "# Warning: "
_GUESSED_FOV = 90.0
_MASK_MARGIN = 3  # pixels, for the polygon's error and the worst of JPEG's ringing
_MIN_INSET_DEGREES = 1.1  # just over half a cell of the grid that joins are sought on
_MAX_OUTLIER_CELLS = 8


class HuginProject:
    """Lists every view for Hugin, and switches off those that add nothing to the panorama."""

    def __init__(self, rig: RigViews, options: OutputOptions) -> None:
        self._views, self._options, self._panorama = rig.views, options, rig.panorama
        posed = [_with_guessed_pose(view, rig.axes[view.name]) for view in rig.views]
        self._layers, known = replace(rig, views=posed).layers(), rig.layers()
        self._used = worth_stitching(known) or known or self._layers
        self.names = [layer.name for layer in self._used]

    def text(self, label: Label) -> str:
        """Returns the project, naming the stills of one set."""
        projections = (layer.projection for layer in self._used)
        width, height = self._panorama.size or panorama_size(projections)
        suffix = self._options.still_suffix
        # Not Hugin's HDR mode, whose layers have no alpha. Floats keep values above 1 all the same.
        depth = ' T"FLOAT"' if suffix == "exr" else ""
        lines = [
            "# hugin project file",
            "#hugin_ptoversion 2",
            f'p f2 w{width} h{height} v360 k0 E0 R0{depth} n"TIFF_m c:LZW"',
            "m i0",
            "",
        ]
        response = "" if self._options.color == "srgb" else " Rt1"
        for view, layer in zip(self._views, self._layers, strict=True):
            if view.name in self.names and (warning := _warning(view)):
                lines.append(f'{WARNING}view "{view.name}" {warning}')
            lines.append("#-hugin cropFactor=1" + ("" if view.name in self.names else " disabled"))
            path = layout.still(view.name, label, suffix)
            geometry = _geometry(layer.projection, self._panorama)
            lines.append(f'i {geometry} Eev0 Er1 Eb1{response} n"{path}"')
        lines += ["", "v", ""]
        if suffix == "jpg":
            for index, layer in enumerate(self._layers):
                for polygon in _unseen_polygons(layer.alpha):
                    lines.append(f'k i{index} t0 p"{" ".join(map(str, polygon.ravel()))}"')
        lines += [
            f"#hugin_blender {'internal' if _has_join_without_overlap(self._used) else 'enblend'}",
            f"#hugin_enblendOptions {' '.join(ENBLEND_OPTIONS)}",
            "#hugin_outputLDRBlended true",
        ]
        return "\n".join(lines) + "\n"


def _warning(view: View) -> str | None:
    if isinstance(view.projection, ReadyMap):
        return "is a ready map. Its field of view and pose are a guess: correct them in Hugin."
    if isinstance(view.projection, Equirect) and abs(view.size[0] - 2 * view.size[1]) > 1:
        return "is not twice as wide as it is high, so Hugin will stretch it. Change its size."
    return None


def _with_guessed_pose(view: View, axis: Float64) -> View:
    if not isinstance(view.projection, ReadyMap):
        return view
    x, y, z = axis
    yaw, pitch = math.degrees(math.atan2(x, z)), math.degrees(math.atan2(-y, math.hypot(x, z)))
    return View(view.name, view.camera, Pinhole(view.size, _GUESSED_FOV, yaw, pitch))


def _geometry(projection: Pinhole | Equirect, panorama: PanoramaTable) -> str:
    size = "w{} h{}".format(*projection.size)
    if isinstance(projection, Equirect):
        turn = _angles(panorama.pose_of((0, 0, 0))) if panorama.is_turned else "y0 p0 r0"
        return f"{size} f4 v360 {turn}"
    pose = panorama.pose_of((projection.yaw, projection.pitch, projection.roll))
    return f"{size} f0 v{projection.fov:.9f} {_angles(pose)}"


def _angles(pose: Pose) -> str:
    return "y{:.9f} p{:.9f} r{:.9f}".format(*pose)


def _has_join_without_overlap(layers: Sequence[Layer]) -> bool:
    """Says if views meet edge to edge, as cube faces do. enblend then crashes or leaves blots."""
    rays = grid_rays(Equirect((180, 90)))
    furthest = np.max([layer.inset(rays) for layer in layers], axis=0)
    covered = cv2.erode((furthest >= 0).view(np.uint8), np.ones((5, 5), np.uint8)).view(bool)
    return bool(np.count_nonzero(covered & (furthest < _MIN_INSET_DEGREES)) > _MAX_OUTLIER_CELLS)


def _unseen_polygons(alpha: Mask) -> Iterator[Array]:
    """Yields exclusion masks that replace the alpha that JPEG lacks."""
    margin = _MASK_MARGIN
    unseen = np.pad((~alpha).view(np.uint8), margin, mode="edge")
    cv2.dilate(unseen, np.ones((2 * margin + 1,) * 2, np.uint8), dst=unseen)
    contours, hierarchy = cv2.findContours(unseen, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    loops = [cv2.approxPolyDP(each, 1.5, closed=True).reshape(-1, 2) - margin for each in contours]
    parents = hierarchy.reshape(-1, 4)[:, 3] if loops else np.empty(0)
    for outer in np.flatnonzero(parents < 0):
        # A hole winds the other way, and hangs from the outer loop by a cut of no width.
        pieces = [loops[outer]]
        for hole in np.flatnonzero(parents == outer):
            pieces += [loops[outer][:1], loops[hole], loops[hole][:1]]
        yield np.concatenate(pieces)
