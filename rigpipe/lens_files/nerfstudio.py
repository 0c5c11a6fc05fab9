"""Reads the lenses in Nerfstudio's and instant-ngp's transforms.json. Its poses are no rig's."""

import math

from rigpipe.core.limits import MAX_CAMERAS
from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files import colmap
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import named_lens
from rigpipe.lens_files.terms import TERMS_KEY
from rigpipe.lens_files.tree import TreeNode

_MAX_FRAMES = 20_000
_TERMS = ("k1", "k2", "k3", "k4", "p1", "p2")
_OTHER_MODELS = ("ftheta_p0", "latlong", "equirectangular", "orthographic")  # instant-ngp's
_KEYS = (
    *("camera_model", "is_fisheye", "fl_x", "fl_y", "camera_angle_x", "cx", "cy", "w", "h"),
    *("distortion_params", *_TERMS, *_OTHER_MODELS),
)


def matches(file: CalibrationFile) -> bool:
    holders = (file.root, *file.root.entries("frames", limit=1))
    return any(holder.get("fl_x", "camera_angle_x") for holder in holders)


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    """Returns each distinct lens once, in the order of its first frame."""
    distinct: dict[str, TreeNode] = {}
    shared, frames = _lens_keys(file.root), file.root.entries("frames", limit=_MAX_FRAMES + 1)
    if len(frames) > _MAX_FRAMES:
        raise file.root.error(f"it has over {_MAX_FRAMES} frames. Keep one of each camera.")
    for frame in frames or [file.root]:
        own = _lens_keys(frame)
        keys = TreeNode({**shared, **own}, frame.where if own else file.where)
        distinct.setdefault(repr([keys[key].words() for key in keys.keys]), keys)
        if len(distinct) > MAX_CAMERAS:
            raise file.root.error(
                f"its frames have over {MAX_CAMERAS} different lenses, which is the limit. "
                "Keep one frame of each camera."
            )
    return [
        CalibratedCamera(f"cam{index}", _lens(keys, file.model))
        for index, keys in enumerate(distinct.values())
    ]


def _lens_keys(table: TreeNode) -> dict[str, object]:
    stated = {key: found.value for key in _KEYS if (found := table.get(key)) and found.value}
    return {key: "true" if value is True else value for key, value in stated.items()}


def _lens(keys: TreeNode, chosen: str | None) -> Lens:
    if other := next(filter(keys.get, _OTHER_MODELS), None):
        raise keys.error(f'rigpipe has no model for "{other}". Calibrate as OPENCV_FISHEYE.')
    model = "kannala-brandt" if keys.flag("is_fisheye") else "pinhole"
    if named := keys.get("camera_model"):
        known = {name: its for name, (its, _) in colmap.MODELS.items() if its in TERMS_KEY}
        name = named.model(*known, *TERMS_KEY)
        model = known.get(name, name)
    values = {name: keys.number_or(name, 0) for name in _TERMS}
    if listed := keys.get("distortion_params"):
        values = listed.label_numbers(_TERMS)
    if chosen == "kannala-brandt" and not (values["p1"] or values["p2"]):
        model = chosen
    # Nerfstudio's k4 multiplies r⁸, unlike OpenCV's, and its fisheye may have tangential terms.
    if lacking := [
        name for name in (("k4",) if model == "pinhole" else ("p1", "p2")) if values[name]
    ]:
        raise keys.error(
            f"rigpipe has no model for {keys.word('camera_model') or model} with {lacking[0]}. If "
            'k1 to k4 are a fisheye\'s, give model = "kannala-brandt". Otherwise calibrate '
            "without it."
        )
    if not (keys.get("w") and keys.get("h")):
        raise keys.error('it does not state the size of its images. Add "w" and "h".')
    width, height = keys.named_numbers("w h")
    if keys.get("fl_x") or not 1e-3 < keys.number_or("camera_angle_x", 0) < math.pi:
        focal = keys["fl_x"].number()
    else:
        focal = width / 2 / math.tan(keys["camera_angle_x"].number() / 2)
    values |= {"fx": focal, "fy": keys.number_or("fl_y", focal)}
    values |= {"cx": keys.number_or("cx", width / 2), "cy": keys.number_or("cy", height / 2)}
    return named_lens(model, values, keys.size_under("w", "h"), keys.where, first_pixel=0.5)
