"""Reads OpenCV's matrices from a NumPy .npz archive. Nothing in it is unpickled."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rigpipe.core.arrays import Array
from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses.names import normalize_key
from rigpipe.lens_files import opencv
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.tree import TreeNode

_MAX_ARRAYS = 256
_MAX_ARRAY_BYTES = 2048  # larger ones are image points or maps
_SIZE_KEYS = {
    *(kind + word for kind in ("", "img", "image", "frame") for word in ("size", "shape")),
    *("resolution", "dim", "dims"),
}


def matches(file: CalibrationFile) -> bool:
    return file.head.startswith(b"PK\3\4")


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    arrays = _small_arrays(file.path)
    sizes = [arrays.pop(key) for key in list(arrays) if normalize_key(key) in _SIZE_KEYS]
    tree: dict[str, Any] = {key: array.astype(str).tolist() for key, array in arrays.items()}
    # Scripts name the arrays as they please, or not at all, so one camera's also go by shape.
    matrices = [key for key, array in arrays.items() if _is_camera_matrix(key, array)]
    terms = [
        key
        for key, array in arrays.items()
        if array.squeeze().shape in ((4,), (5,), (8,), (12,), (14,))
    ]
    terms = [key for key in terms if arrays[key].dtype.kind == "f"]
    if len(matrices) == len(terms) == 1 and not opencv.is_complete(TreeNode(tree, file.where)):
        tree["K"], tree["D"] = tree.pop(matrices[0]), tree.pop(terms[0])
    if sizes and matrices and sizes[0].dtype.kind in "iuf" and sizes[0].size in (2, 3):
        tree["image_size"] = _width_first(sizes[0].ravel()[:2], arrays[matrices[0]])
    if cameras := opencv.read_tree(TreeNode(tree, file.where), file.model):
        return cameras
    raise InputError(
        f"{file.where}: no camera matrix is among its plain arrays ({', '.join(arrays):.200}), and "
        "pickled ones are not read. Save it with numpy.savez(path, K=camera_matrix, D=distortion)."
    )


def _small_arrays(path: Path) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist()[:_MAX_ARRAYS] if m.filename.endswith(".npy")]
            found = {
                member.filename.removesuffix(".npy"): _array(
                    archive.open(member).read(_MAX_ARRAY_BYTES + 1)
                )
                for member in members
                if member.file_size <= _MAX_ARRAY_BYTES
            }
    except Exception as error:  # zipfile, its decompressors and NumPy raise a dozen kinds
        raise InputError(
            f"{path}: this .npz archive is damaged or cut short ({error!s:.100}). Copy or "
            "save it again."
        ) from None
    return {key: array for key, array in found.items() if array is not None}


def _array(data: bytes) -> Array | None:
    """Decodes an .npy file of numbers or text. Returns None for one of pickled objects."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    with warnings.catch_warnings(action="ignore"):  # of headers that Python 2 wrote
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufU":
        return None
    values = np.frombuffer(stream.read(), dtype, math.prod(shape))
    return values.reshape(shape, order="F" if by_column else "C")


def _is_camera_matrix(key: str, array: Array) -> bool:
    """getOptimalNewCameraMatrix's result, which is often saved too, is of undistorted pictures."""
    if array.shape != (3, 3) or array.dtype.kind not in "iuf" or "new" in key.lower():
        return False
    return bool(array[2].tolist() == [0, 0, 1] and array[1, 0] == 0 and array[0, 0] > 1)


def _width_first(sides: Array, matrix: Array) -> list[str]:
    """Orders a size, which may be an array's shape, to put the lens's centre near its middle."""
    first, second = sides.tolist()
    cx, cy = matrix[:2, 2].tolist()
    swapped = math.dist((second / 2, first / 2), (cx, cy)) < math.dist(
        (first / 2, second / 2), (cx, cy)
    )
    return [str(side) for side in ((second, first) if swapped else (first, second))]
