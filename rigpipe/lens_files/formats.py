"""Lists the calibration formats, and tells a file's by its content."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rigpipe.core.errors import InputError
from rigpipe.lens_files import (
    asl,
    aslam,
    basalt,
    camodocal,
    colmap,
    gyroflow,
    hugin,
    kalibr,
    kalibr_results,
    lens_file,
    mc_calib,
    mrcal,
    nerfstudio,
    npz,
    ocamcalib,
    opencv,
    opensfm,
    orb_slam,
    ptgui,
    surround360,
    woodscape,
)
from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile


class CalibrationFormat(NamedTuple):
    name: str
    matches: Callable[[CalibrationFile], bool]
    read: Callable[[CalibrationFile], list[CalibratedCamera]]


# The first match reads the file. The binary format comes first, then those with their own syntax.
FORMATS = (
    CalibrationFormat("NumPy .npz", npz.matches, npz.read),
    CalibrationFormat("Hugin", hugin.matches, hugin.read),
    CalibrationFormat("PTGui", ptgui.matches, ptgui.read),
    CalibrationFormat("OCamCalib", ocamcalib.is_text, ocamcalib.read_text),
    CalibrationFormat("ROS ost.txt", opencv.is_ini, opencv.read_ini),
    CalibrationFormat("its own lens files", lens_file.matches, lens_file.read_file),
    CalibrationFormat("Kalibr's results", kalibr_results.matches, kalibr_results.read),
    CalibrationFormat("COLMAP", colmap.matches, colmap.read),
    CalibrationFormat("mrcal", mrcal.matches, mrcal.read),
    CalibrationFormat("py-OCamCalib", ocamcalib.is_json, ocamcalib.read_json),
    CalibrationFormat("MultiCol", ocamcalib.is_multicol, ocamcalib.read_multicol),
    CalibrationFormat("Basalt", basalt.matches, basalt.read),
    CalibrationFormat("camodocal", camodocal.matches, camodocal.read),
    CalibrationFormat("Kalibr's camchain", kalibr.matches, kalibr.read),
    CalibrationFormat("ASL sensor.yaml", asl.matches, asl.read),
    CalibrationFormat("SVO, maplab, OKVIS", aslam.matches, aslam.read),
    CalibrationFormat("Gyroflow", gyroflow.matches, gyroflow.read),
    CalibrationFormat("MC-Calib", mc_calib.matches, mc_calib.read),
    CalibrationFormat("WoodScape", woodscape.matches, woodscape.read),
    CalibrationFormat("OpenCV, ROS camera_info", opencv.matches, opencv.read),
    # After OpenCV: where their settings also hold K and D, those are of the unrectified frames.
    CalibrationFormat("ORB-SLAM, stella_vslam", orb_slam.matches, orb_slam.read),
    CalibrationFormat("Surround360", surround360.matches, surround360.read),
    CalibrationFormat("OpenSfM", opensfm.matches, opensfm.read),
    CalibrationFormat("Nerfstudio, instant-ngp", nerfstudio.matches, nerfstudio.read),
)

_AS_NPZ = "numpy.savez('lens.npz', K=camera_matrix, D=distortion)"
_CALIBRATE = "Calibrate the lens with `rigpipe calibrate`."
_ALIGN = "Start from the raws with `rigpipe init`, then run `rigpipe align`."
# What a file's first bytes hold, what it then is, and how to convert it.
_NOT_READ = (
    (
        rb"\A\x80[\x02-\x05]",
        "a Python pickle, which could run code when read",
        f"If you trust it, load it in Python and save it with {_AS_NPZ}.",
    ),
    (
        rb"\A\x93NUMPY",
        "a NumPy .npy file, which holds one array",
        f"Save the matrix and the terms together, with {_AS_NPZ}.",
    ),
    (
        rb"\AMATLAB \d",
        "a MATLAB .mat file",
        "Export it with OCamCalib's \"Export Data\" or MATLAB's cameraIntrinsicsToOpenCV.",
    ),
    (
        rb"\A[^\0]\0{7}..\0\0[\0-\x20]\0{3}..\0{6}..\0{6}",
        "COLMAP's cameras.bin",
        "Make cameras.txt with `colmap model_converter --output_type TXT`.",
    ),
    (
        rb"# (Image|3D point|Rig calib|Frame) list with",
        "a COLMAP file with no lens",
        "Give the cameras.txt beside it.",
    ),
    (
        rb'\A\W*\[\s*\{.*"projection_type"',
        "OpenSfM's reconstruction.json",
        'Save its "cameras" table as a JSON file of its own.',
    ),
    (
        rb"CameraSystem\.",
        "MultiCol's file of poses",
        "Give each camera's InteriorOrientation file.",
    ),
    (
        rb'(?i)ptgui\.com/schemas|"software"\s*:\s*"ptgui|# PTGui Trial',
        "a JSON or trial project of PTGui",
        f"Only its text projects, up to version 10, are read. {_ALIGN}",
    ),
    (
        rb"<calibration[ >].{0,400}<(f|fx)>",
        "an Agisoft Metashape calibration",
        "Save it from Metashape's Camera Calibration window in OpenCV's format.",
    ),
    (rb"(?m)^A *=[^\n]*\nH *=", "a CAHVOR model", "Convert it with `mrcal-from-cahvor`."),
    (rb"<lensdatabase", "a Lensfun database, which has no camera's own centre", _CALIBRATE),
    (rb"stCamera:", "an Adobe lens profile", _CALIBRATE),
)


def read_cameras(path: Path, model: str | None) -> list[CalibratedCamera]:
    """Reads a file of any known format. Names one that is not read, and how to convert it."""
    file = CalibrationFile(path, model)
    try:
        known = next((each for each in FORMATS if each.matches(file)), None)
    except InputError:
        _refuse_by_name(file)
        raise
    if known is None:
        _refuse_by_name(file)
        names = ", ".join(each.name for each in FORMATS)
        raise InputError(f"{path}: no lens was found in it. rigpipe reads {names}.")
    return known.read(file)


def _refuse_by_name(file: CalibrationFile) -> None:
    for pattern, name, advice in _NOT_READ:
        if re.search(pattern, file.head, re.DOTALL):
            raise InputError(
                f"{file.path}: this is {name}. rigpipe does not read it. {advice}"
            ) from None
