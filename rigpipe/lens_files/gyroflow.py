"""Reads Gyroflow's lens profiles, and the one that a Gyroflow project holds."""

from rigpipe.lens_files.camera import CalibratedCamera
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.named import FISHEYE_TERMS, OPENCV_TERMS, named_lens
from rigpipe.lens_files.tree import TreeNode

_MODELS = {
    "kannala-brandt": ("kannala-brandt", FISHEYE_TERMS),
    "pinhole": ("pinhole", OPENCV_TERMS),
    "insta360": ("mei", ("k1", "k2", "k3", "p1", "p2", "xi")),
}


def matches(file: CalibrationFile) -> bool:
    return bool(_profile(file).get("calib_dimension"))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    profile = _profile(file)
    _refuse_warped_video(profile)
    kind = "kannala-brandt"
    if profile.word("distortion_model"):
        kind = profile["distortion_model"].model(*_MODELS)
    model, names = _MODELS[kind]
    stated = profile["fisheye_params"]["distortion_coeffs"]
    if any((terms := stated.numbers())[len(names) :]) or len(terms) < 4:
        stated.numbers(len(names))  # raises, with the advice for too many or too few
    values = dict(zip(names, terms, strict=False))
    size = profile["calib_dimension"].size_under("w", "h")
    fx, _, cx, _, fy, cy, *_ = profile["fisheye_params"]["camera_matrix"].numbers(9)
    # A profile serves every unit of a camera, so Gyroflow ignores the centre of the one measured.
    if size and not profile.flag("asymmetrical"):
        cx, cy = size[0] / 2, size[1] / 2
    crop = profile.number_or("crop", 0) or 1
    values |= {"fx": fx / crop, "fy": fy / crop, "cx": cx, "cy": cy}
    return [CalibratedCamera("cam0", named_lens(model, values, size, profile.where))]


def _profile(file: CalibrationFile) -> TreeNode:
    return file.root.get("calibration_data") or file.root


def _refuse_warped_video(profile: TreeNode) -> None:
    stretches = ("input_horizontal_stretch", "input_vertical_stretch")
    keys = [key for key in stretches if profile.number_or(key, 1) not in (0, 1)]
    if key := "digital_lens" if profile.word("digital_lens") else next(iter(keys), None):
        raise profile[key].error(
            f"{profile[key].text()} means that the profile is of a warped video mode, and fits no "
            "raw. Take the profile of a mode that has the sensor's own shape."
        )
