"""Lists the names that calibration tools give to the lens models."""

import re
import unicodedata
from functools import lru_cache

# What tools call "equidistant" has four terms. In a lens table it is the ideal curve.
OTHER_NAMES = {
    "kannala-brandt": (
        *("equidistant", "equi", "fisheye", "kb", "kb4", "KannalaBrandt4", "KannalaBrandt8"),
        *("opencv_fisheye", "fisheye_opencv", "pinhole-equi"),
    ),
    "pinhole": (
        *("plumb_bob", "rational_polynomial", "radtan", "radtan8", "radial-tangential"),
        *("radial-tangential8", "brown", "brown_conrady", "opencv", "opencv_standard"),
        *("perspective", "rectilinear", "pinhole-radtan"),
    ),
    "mei": ("omni", "omnidir", "omni-radtan", "unified-projection"),
    "double-sphere": ("ds", "ds-none"),
    "eucm": ("extended-unified", "eucm-none"),
    "devernay": ("fov", "pinhole-fov"),
    "polynomial": ("radial_poly",),
    "scaramuzza": ("ocam", "ocamcalib"),
}


@lru_cache(maxsize=1024)
def normalize_key(name: str) -> str:
    """Drops case and separators: tools write camera_matrix, cameraMatrix and Camera_Matrix."""
    return re.sub(r"[-_ .]", "", unicodedata.normalize("NFKC", name)).lower()


_MODEL_BY_NAME = {
    normalize_key(name): model for model, names in OTHER_NAMES.items() for name in (model, *names)
}


def model_named(name: str) -> str | None:
    """Returns the model that a calibration file means by `name`, or None for an unknown one."""
    return _MODEL_BY_NAME.get(normalize_key(name))
