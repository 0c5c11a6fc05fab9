"""Projects rays as each tool does, from its file's text, with none of rigpipe's code.

Each function returns, for each camera, a function from unit rays to pixels with integer centres.
"""

import ast
import json
import re

import numpy as np
import yaml
from scipy.optimize import brentq

from tests.lens_files.optics import by_opencv, matrix_of


def parsed_yaml(text):
    text = re.sub(r"%YAML.*|!!opencv-matrix", "", text)
    return yaml.safe_load(re.sub(r"(?m)^([\w.]+):(?=\S)", r"\1: ", text))


def radial(radius, fx, fy, cx, cy):
    def project(rays):
        across = np.hypot(rays[:, 0], rays[:, 1])
        scale = radius(np.arctan2(across, rays[:, 2])) / across
        return rays[:, :2] * scale[:, None] * (fx, fy) + (cx, cy)

    return project


def fisheye(intrinsics, terms):
    odd = lambda t: t + sum(float(k) * t ** (2 * n + 3) for n, k in enumerate(terms))  # noqa: E731
    return radial(odd, *intrinsics)


def pinhole(intrinsics, terms=()):
    padded = [*terms, *[0] * (12 - len(terms))]
    return lambda rays: by_opencv("pinhole", rays, matrix_of(*intrinsics), padded)


def omni(xi, intrinsics, terms):
    return lambda rays: pinhole(intrinsics, terms)(rays + np.array([0, 0, xi]))


def halves(project):
    return lambda rays: project(rays) - 0.5


def scaramuzza(polynomial, affine, center):
    """The ray through (x, y) is (x, y, -polynomial(r))."""
    depth = -np.polynomial.Polynomial(np.array(polynomial, float))

    def radius(angles):
        return np.array(
            [brentq(lambda r, a=a: np.arctan2(r, depth(r)) - a, 0, 700) for a in angles]
        )

    return lambda rays: radial(radius, 1, 1, 0, 0)(rays) @ np.transpose(affine) + center


def by_name(name, intrinsics, terms):
    return (fisheye if name == "equidistant" else pinhole)(intrinsics, terms)


def asl(text):
    keys = parsed_yaml(text)
    return [by_name(keys["distortion_model"], keys["intrinsics"], keys["distortion_coefficients"])]


def kalibr_results(text):
    cameras = []
    pattern = r"python\.(\w+)'>\s*distortion: \[(.*?)\].*?projection: \[(.*?)\]"
    for kind, *lists in re.findall(pattern, text, re.DOTALL):
        terms, values = (np.array(numbers.split(), float) for numbers in lists)
        if kind.startswith("DistortedOmni"):
            cameras.append(omni(values[0], values[1:], terms))
        elif kind.startswith("DoubleSphere"):
            xi, alpha = values[:2]

            def radius(t, xi=xi, alpha=alpha):
                z = xi + np.cos(t)
                return np.sin(t) / (alpha * np.hypot(np.sin(t), z) + (1 - alpha) * z)

            cameras.append(radial(radius, *values[2:]))
        else:
            cameras.append((fisheye if kind.startswith("Equi") else pinhole)(values, terms))
    return cameras


def aslam(text):
    def one(entry):
        if "camera" not in entry:
            intrinsics = entry["focal_length"] + entry["principal_point"]
            return by_name(entry["distortion_type"], intrinsics, entry["distortion_coefficients"])
        camera, values = entry["camera"], entry["camera"]["intrinsics"]["data"]
        if camera["type"] == "omni":
            return scaramuzza(values[:5], [[1, values[9]], [values[8], values[7]]], values[5:7])
        distortion = camera["distortion"]
        return by_name(distortion["type"], values, distortion["parameters"]["data"])

    return list(map(one, parsed_yaml(text)["cameras"]))


def gyroflow(text):
    keys = json.loads(text)
    (fx, _, cx), (_, fy, cy), _ = keys["fisheye_params"]["camera_matrix"]
    terms, crop = keys["fisheye_params"]["distortion_coeffs"], keys.get("crop") or 1
    if not keys.get("asymmetrical"):
        cx, cy = (keys["calib_dimension"][side] / 2 for side in "wh")
    intrinsics = fx / crop, fy / crop, cx, cy
    if keys.get("distortion_model") == "insta360":
        k1, k2, k3, p1, p2, xi = terms
        return [omni(xi, intrinsics, [k1, k2, p1, p2, k3])]
    return [(pinhole if keys.get("distortion_model") else fisheye)(intrinsics, terms)]


def surround360(text):
    def one(camera):
        def radius(angle):
            r = angle if camera["type"] == "FTHETA" else np.tan(angle)
            return r + sum(d * r ** (2 * n + 3) for n, d in enumerate(camera.get("distortion", [])))

        center = camera.get("principal", np.divide(camera["resolution"], 2))
        y_up = radial(radius, *camera["focal"], *center)
        return halves(lambda rays: y_up(rays * (1, -1, 1)))

    keys = json.loads(text)
    return list(map(one, keys.get("cameras", [keys])))


def orb_slam(text):
    keys = parsed_yaml(text)
    keys |= {f"Camera.{key}": value for key, value in keys.get("Camera", {}).items()}
    wide = keys.get("Camera.type", keys.get("Camera.model")) in ("KannalaBrandt8", "fisheye")
    terms = "k1 k2 k3 k4" if wide else "k1 k2 p1 p2 k3"
    return [
        (fisheye if wide else pinhole)(
            [keys[f"{prefix}.{name}"] for name in ("fx", "fy", "cx", "cy")],
            [keys.get(f"{prefix}.{name}", 0) for name in terms.split()],
        )
        for prefix in ("Camera", "Camera1", "Camera2")
        if f"{prefix}.fx" in keys
    ]


def colmap(text):
    def one(_, model, *numbers):
        values = [float(number) for number in numbers[2:]]
        values = [values[0], *values] if model.startswith(("SIMPLE", "RADIAL")) else values
        intrinsics, terms = values[:4], values[4:]
        if model == "FOV":
            (w,) = terms
            return radial(lambda t: np.arctan(2 * np.tan(t) * np.tan(w / 2)) / w, *intrinsics)
        if model.endswith("DIVISION"):
            root = lambda t: np.sqrt(1 - 4 * terms[0] * np.tan(t) ** 2)  # noqa: E731
            return radial(lambda t: 2 * np.tan(t) / (1 + root(t)), *intrinsics)
        return (fisheye if model.endswith("FISHEYE") else pinhole)(intrinsics, terms)

    return [halves(one(*line.split())) for line in text.splitlines() if line[:1].isdigit()]


def ptgui(text):
    def one(width, height, line):
        keys = shared | dict(re.findall(r"\b([a-zC])([-\d]\S*)", line))
        left, right, top, bottom = map(float, keys.get("C", f"0,{width},0,{height}").split(","))
        v, a, b, c, d, e = (float(keys[key]) for key in "vabcde")
        unit = min(right - left, bottom - top) / 2

        def radius(angle):
            r = angle * (right - left) / np.radians(v)
            return r * np.polyval([a, b, c, 1 - a - b - c], r / unit)

        return halves(radial(radius, 1, 1, (left + right) / 2 + d, (top + bottom) / 2 + e))

    shared = dict(re.findall(r"\b([a-z])([-\d]\S*)", re.search(r"(?m)^o (.*)", text)[1]))
    return [one(*found) for found in re.findall(r"(?s)#-imgfile (\d+) (\d+).*?\no ([^\n]*)", text)]


def mrcal(text):
    keys = ast.literal_eval(text)
    values = keys["intrinsics"]
    if keys["lensmodel"] == "LENSMODEL_STEREOGRAPHIC":
        return [radial(lambda angle: 2 * np.tan(angle / 2), *values)]
    return [pinhole(values[:4], values[4:])]


def woodscape(text):
    keys = json.loads(text)["intrinsic"]
    radius = np.polynomial.Polynomial([0, *(keys[f"k{n}"] for n in range(1, 5))])
    cx, cy = keys["width"] / 2 + keys["cx_offset"], keys["height"] / 2 + keys["cy_offset"]
    return [halves(radial(radius, 1, keys["aspect_ratio"], cx, cy))]


def opensfm(text):
    def one(keys):
        wide = keys["projection_type"].startswith("fisheye")
        names = "k1 k2 k3 k4" if wide else "k1 k2 p1 p2 k3"
        focal = (keys.get("focal") or keys[f"focal_{axis}"] for axis in "xy")
        normalized = (fisheye if wide else pinhole)(
            [*focal, keys.get("c_x", 0), keys.get("c_y", 0)],
            [keys.get(name, 0) for name in names.split()],
        )
        size = np.array([keys["width"], keys["height"]])
        return lambda rays: normalized(rays) * size.max() + (size - 1) / 2

    return list(map(one, json.loads(text).values()))


def nerfstudio(text):
    top, lenses = json.loads(text), []
    for keys in (top | frame for frame in top["frames"]):
        wide = keys.get("is_fisheye") or keys.get("camera_model") == "OPENCV_FISHEYE"
        names = "fl_x fl_y cx cy " + ("k1 k2 k3 k4" if wide else "k1 k2 p1 p2")
        lenses.append((fisheye if wide else pinhole, *(keys[name] for name in names.split())))
    return [halves(model(values[:4], values[4:])) for model, *values in dict.fromkeys(lenses)]


def mc_calib(text):
    keys = parsed_yaml(text)
    return [
        (fisheye if camera["distortion_type"] else pinhole)(
            np.take(camera["camera_matrix"]["data"], [0, 4, 2, 5]),
            camera["distortion_vector"]["data"],
        )
        for camera in (keys[f"camera_{n}"] for n in range(keys["nb_camera"]))
    ]


def multicol(text):
    keys = {key.removeprefix("Camera."): value for key, value in parsed_yaml(text).items()}
    affine = [[keys["c"], keys["d"]], [keys["e"], 1]]
    return [scaramuzza([keys[f"a{n}"] for n in range(5)], affine, (keys["u0"], keys["v0"]))]
