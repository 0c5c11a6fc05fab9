"""A small file of each format, made up for these tests. Where there are two cameras, the second
looks 90° to the right of the first."""

KALIBR = """\
cam0:
  camera_model: pinhole
  distortion_model: equidistant
  distortion_coeffs: [-0.02, 0.005, -1.5e-03, 0.0002]
  intrinsics: [300.5, 301.5, 510.25, 380.75]
  resolution: [1024, 768]
cam1:
  T_cn_cnm1:
  - [0.0, 0.0, -1.0, 0.1]
  - [0.0, 1.0, 0.0, 0.0]
  - [1.0, 0.0, 0.0, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: ds
  distortion_model: none
  distortion_coeffs: []
  intrinsics: [-0.2, 0.6, 250.5, 251.5, 500.25, 390.75]
  resolution: [1024, 768]
"""

# The IMU has x forward, y left and z up.
BASALT = """\
{
  "value0": {
    "T_imu_cam": [
      {"px": 0.0, "py": 0.0, "pz": 0.0, "qx": -0.5, "qy": 0.5, "qz": -0.5, "qw": 0.5},
      {"px": 0.0, "py": 0.0, "pz": 0.0, "qx": 0.0, "qy": 0.70710678, "qz": -0.70710678, "qw": 0.0}
    ],
    "intrinsics": [
      {"camera_type": "kb4", "intrinsics": {"fx": 300.5, "fy": 301.5, "cx": 510.25, "cy": 380.75,
        "k1": -0.02, "k2": 0.005, "k3": -1.5e-03, "k4": 0.0002}},
      {"camera_type": "ds", "intrinsics": {"fx": 250.5, "fy": 251.5, "cx": 500.25, "cy": 390.75,
        "xi": -0.2, "alpha": 0.6}}
    ],
    "resolution": [[1024, 768], [1024, 768]]
  }
}
"""

CAMODOCAL = """\
%YAML:1.0
---
model_type: KANNALA_BRANDT
camera_name: caméra
image_width: 1024
image_height: 768
projection_parameters:
  k2: -0.02
  k3: 0.005
  k4: -1.5e-03
  k5: 0.0002
  mu: 300.5
  mv: 301.5
  u0: 510.25
  v0: 380.75
"""

ROS = """\
image_width: 1024
image_height: 768
camera_name: caméra
camera_matrix:
  rows: 3
  cols: 3
  data: [300.5, 0., 510.25, 0., 301.5, 380.75, 0., 0., 1.]
distortion_model: equidistant
distortion_coefficients:
  rows: 1
  cols: 4
  data: [-0.02, 0.005, -1.5e-03, 0.0002]
"""

ROS_MESSAGE = """\
header:
  frame_id: camera
height: 768
width: 1024
distortion_model: "equidistant"
D: [-0.02, 0.005, -1.5e-03, 0.0002, 0.0]
K: [300.5, 0.0, 510.25, 0.0, 301.5, 380.75, 0.0, 0.0, 1.0]
roi:
  height: 0
  width: 0
---
"""

ROS_INI = """\
# oST version 5.0 parameters

[image]

width
1024

height
768

[narrow_stereo]

camera matrix
300.5 0.0 510.25
0.0 301.5 380.75
0.0 0.0 1.0

distortion
-0.02 0.005 -1.5e-03 0.0002
"""

OPENCV_XML = """\
<?xml version="1.0" encoding="UTF-8"?>
<opencv_storage>
<!-- caméra -->
<imageSize>1024 768</imageSize>
<fisheye_model>1</fisheye_model>
<cameraMatrix type_id="opencv-matrix">
  <rows>3</rows><cols>3</cols><dt>d</dt>
  <data>300.5 0. 510.25 0. 301.5 380.75 0. 0. 1.</data></cameraMatrix>
<distCoeffs type_id="opencv-matrix">
  <rows>4</rows><cols>1</cols><dt>d</dt>
  <data>-0.02 0.005 -1.5e-03 0.0002</data></distCoeffs>
</opencv_storage>
"""

LENS_FILE = """\
format = 1
model = "kannala-brandt"
size = [1024, 768]
focal = [300.5, 301.5]
center = [510.25, 380.75]
k = [-0.02, 0.005, -1.5e-03, 0.0002]
"""

OCAMCALIB = """\
#polynomial coefficients for the DIRECT mapping function

5 -3.005e+02 0.0 1.2e-03 -1.4e-06 3.0e-09

#polynomial coefficients for the inverse mapping function

2 470.0 300.0

#center: "row" and "column", starting from 0

380.75 510.25

#affine parameters "c", "d", "e"

0.99 -0.02 0.03

#image size: "height" and "width"

768 1024
"""

PY_OCAMCALIB = """\
{
  "camera_name": "caméra",
  "taylor_coefficient": [300.5, 0.0, -1.2e-03, 1.4e-06, -3.0e-09],
  "distortion_center": [510.25, 380.75],
  "stretch_matrix": [[0.99, -0.02], [0.03, 1.0]]
}
"""

HUGIN = """\
# hugin project file
p f2 w3600 h1800 v360
i w2000 h1000 f2 v380.5 r0 p0 y0 a0 b-1.5e-03 c0 d-500.5 e0 S0,1000,0,1000 n"caméra 1.jpg"
i w2000 h1000 f2 v=0 r0 p0 y90 a=0 b=0 c=0 d500.5 e0 S1000,2000,0,1000 n"v2 y9.jpg"
"""

ASL = """\
%YAML:1.0
sensor_type: camera
T_BS:
  cols: 4
  rows: 4
  data: [0.0, 0.0, 1.0, 0.1, -1.0, 0.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
resolution: [1024, 768]
camera_model: pinhole
intrinsics: [300.5, 301.5, 510.25, 380.75] #fu, fv, cu, cv
distortion_model: equidistant
distortion_coefficients: [-0.02, 0.005, -1.5e-03, 0.0002]
"""

KALIBR_RESULTS = """\
Calibration results
====================
Camera-system parameters:
  cam0 (/front/image_raw):
    type: <class 'aslam_cv.libaslam_cv_python.EquidistantDistortedPinholeCameraGeometry'>
    distortion: [-0.02 0.005 -1.5e-03 0.0002] +- [0. 0. 0. 0.]
    projection: [ 300.5  301.5  510.25
      380.75] +- [1. 1. 1. 1.]

  cam1 (/right/image_raw):
    type: <class 'aslam_cv.libaslam_cv_python.DoubleSphereCameraGeometry'>
    distortion: [] +- []
    projection: [-0.2 0.6 250.5 251.5 500.25 390.75] +- [0. 0. 1. 1. 1. 1.]

  baseline T_1_0:
    q: [0. 0.70710678 0. 0.70710678] +- [0. 0. 0.]
    t: [0. 0. 0.] +- [0. 0. 0.]

Target configuration
====================
  Type: aprilgrid
"""

KALIBR_IMU_RESULTS = """\
Calibration results
===================
T_ci:  (imu0 to cam0):
[[ 0. -1.  0.  0.]
 [ 0.  0. -1.  0.]
 [ 1.  0.  0.  0.]
 [ 0.  0.  0.  1.]]

T_ci:  (imu0 to cam1):
[[-1.  0.  0.  0.]
 [ 0.  0. -1.  0.]
 [ 0. -1.  0.  0.]
 [ 0.  0.  0.  1.]]

Calibration configuration
=========================
cam0
-----
  Camera model: pinhole
  Focal length: [300.5, 301.5]
  Principal point: [510.25, 380.75]
  Distortion model: equidistant
  Distortion coefficients: [-0.02, 0.005, -1.5e-03, 0.0002]
  Type: aprilgrid

cam1
-----
  Camera model: omni
  Omni xi: 1.5
  Focal length: [700.5, 701.5]
  Principal point: [500.25, 390.75]
  Distortion model: radtan
  Distortion coefficients: [-0.02, 0.005, -1.5e-03, 0.0002]
"""

SVO = """\
cameras:
- camera:
    type: pinhole
    label: /front/image_raw
    image_width: 1024
    image_height: 768
    intrinsics: {cols: 1, rows: 4, data: [300.5, 301.5, 510.25, 380.75]}
    distortion:
      type: equidistant
      parameters: {cols: 1, rows: 4, data: [-0.02, 0.005, -1.5e-03, 0.0002]}
  T_B_C: {cols: 4, rows: 4, data: [0, 0, 1, 0, -1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0, 1]}
- camera:
    type: omni
    image_width: 1024
    image_height: 768
    intrinsics:
      data: [-300.5, 0.0, 1.2e-03, -1.4e-06, 3.0e-09, 510.25, 380.75, 0.99, -0.02, 0.03,
        470, 300, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]
  T_B_C: {cols: 4, rows: 4, data: [-1, 0, 0, 0, 0, 0, -1, 0, 0, -1, 0, 0, 0, 0, 0, 1]}
"""

OKVIS = """\
%YAML:1.0
cameras:
  - {T_SC: [0, 0, 1, 0, -1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0, 1], image_dimension: [1024, 768],
    distortion_coefficients: [-0.02, 0.005, -1.5e-03, 0.0002], distortion_type: equidistant,
    focal_length: [300.5, 301.5], principal_point: [510.25, 380.75]}
  - {T_SC: [-1, 0, 0, 0, 0, 0, -1, 0, 0, -1, 0, 0, 0, 0, 0, 1], image_dimension: [1024, 768],
    distortion_coefficients: [-0.2, 0.05, 0.001, 0.002], distortion_type: radialtangential,
    focal_length: [800.5, 801.5], principal_point: [510.25, 380.75]}
"""

GYROFLOW = """\
{
  "calib_dimension": {"w": 1024, "h": 768},
  "asymmetrical": true,
  "crop": null,
  "input_horizontal_stretch": 1.0,
  "fisheye_params": {
    "camera_matrix": [[300.5, 0.0, 510.25], [0.0, 301.5, 380.75], [0.0, 0.0, 1.0]],
    "distortion_coeffs": [-0.02, 0.005, -1.5e-03, 0.0002]
  },
  "calib_params": {"camera_matrix": [], "distortion_coeffs": []},
  "distortion_model": null,
  "digital_lens": null
}
"""

SURROUND360 = """\
{
  "cameras": [
    {"id": "caméra", "type": "FTHETA", "resolution": [1024, 768], "focal": [300.5, -301.5],
      "principal": [510.75, 381.25], "distortion": [-0.02, 0.005, -1.5e-03], "fov": 1.6,
      "forward": [1, 0, 0], "up": [0, 0, 1], "right": [0, -1, 0]},
    {"id": "side", "type": "RECTILINEAR", "resolution": [1024, 768], "focal": [800.5, -801.5],
      "distortion": [-0.2, 0.05, 0.01], "forward": [0, -1, 0], "up": [0, 0, 1], "right": [-1, 0, 0]}
  ]
}
"""

ORB_SLAM = """\
%YAML:1.0
Camera.type: "KannalaBrandt8"
Camera.width: 1024
Camera.height: 768
Stereo.T_c1_c2: !!opencv-matrix
  rows: 4
  cols: 4
  dt: f
  data: [0, 0, 1, 0, 0, 1, 0, 0, -1, 0, 0, 0, 0, 0, 0, 1]
""" + "".join(
    f"Camera{number}.{line}\n"
    for number in (1, 2)
    for line in (
        *("fx: 300.5", "fy: 301.5", "cx: 510.25", "cy: 380.75"),
        *("k1: -0.02", "k2: 0.005", "k3: -1.5e-03", "k4: 0.0002"),
    )
)

STELLA = """\
Camera:
  setup: "monocular"
  model: "fisheye"
  fx: 300.5
  fy: 301.5
  cx: 510.25
  cy: 380.75
  k1: -0.02
  k2: 0.005
  k3: -1.5e-03
  k4: 0.0002
  cols: 1024
  rows: 768
"""

COLMAP = """\
# Camera list with one line of data per camera:
3 OPENCV_FISHEYE 1024 768 300.5 301.5 510.75 381.25 -0.02 0.005 -1.5e-03 0.0002
7 SIMPLE_RADIAL 1024 768 800.5 512 384 -0.2
"""

PTGUI = """\
# ptGui project file
p w3600 h1800 f2 v360
#-dummyimage
o w1 h1 y0 r0 p0 v190.5 a0.01 b-1.5e-03 c0.02 f2 d4.5 e-3.5 g0 t0
#-imgfile 1024 768 "caméra 1.jpg"
o f2 y0 r0 p0 v=0 a=0 b=0 c=0 d=0 e=0 g=0 t=0 C50,950,-60,840
#-imgfile 1024 768 "v2 y9.jpg"
o f3 y90 r0 p0 v120.5 a=0 b=0 c=0 d=0 e=0 g=0 t=0
"""

MRCAL = """\
# generated with 'mrcal-calibrate-cameras'
{
  'lensmodel':  'LENSMODEL_OPENCV5',
  # intrinsics are fx,fy,cx,cy,distortion0,distortion1,....
  'intrinsics': [ 800.5, 801.5, 510.25, 380.75, -0.2, 0.05, -1.5e-03, 0.0002, 0.01,],
  'extrinsics': [ 0, -1.5707963268, 0, 0, 0, 0,],
  'imagersize': [ 1024, 768,],
  'optimization_inputs': b'P)h>@6a #{[`%|$007_s;&*!',
}
"""

WOODSCAPE = """\
{
  "extrinsic": {"quaternion": [0.0, 0.70710678, -0.70710678, 0.0], "translation": [2, -1, 1]},
  "intrinsic": {"aspect_ratio": 1.01, "cx_offset": 3.5, "cy_offset": -2.5, "width": 1024.0,
    "height": 768.0, "k1": 300.5, "k2": -30.5, "k3": 45.5, "k4": -7.5, "model": "radial_poly"},
  "name": "MVR"
}
"""

OPENSFM = """\
{
  "v2 caméra": {"projection_type": "fisheye_opencv", "width": 1024, "height": 768,
    "focal_x": 0.29345703125, "focal_y": 0.29443359375, "c_x": -0.001220703125,
    "c_y": -0.002685546875, "k1": -0.02, "k2": 0.005, "k3": -1.5e-03, "k4": 0.0002},
  "v2 other": {"projection_type": "fisheye", "width": 768, "height": 1024, "focal": 0.3,
    "k1": -0.02, "k2": 0.005, "focal_prior": 0.85}
}
"""

NERFSTUDIO = """\
{
  "camera_model": "OPENCV_FISHEYE", "w": 1024, "h": 768,
  "fl_x": 300.5, "fl_y": 301.5, "cx": 510.75, "cy": 381.25,
  "k1": -0.02, "k2": 0.005, "k3": -1.5e-03, "k4": 0.0002,
  "frames": [{"file_path": "a.png"}, {"file_path": "b.png", "fl_x": 310.5}, {"file_path": "c.png"}]
}
"""

MC_CALIB = "%YAML:1.0\n---\nnb_camera: 2\n" + "".join(
    f"""\
camera_{number}:
  camera_matrix: !!opencv-matrix
    data: [300.5, 0., 510.25, 0., 301.5, 380.75, 0., 0., 0.]
  distortion_vector: !!opencv-matrix
    data: [-0.02, 0.005, -1.5e-03, 0.0002]
  distortion_type: 1
  camera_group: 0
  img_width: 1024
  img_height: 768
  camera_pose_matrix: !!opencv-matrix
    data: [{pose}, 0, 0, 0, 1]
"""
    for number, pose in enumerate(
        ("1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0", "0, 0, 1, 0, 0, 1, 0, 0, -1, 0, 0, 0")
    )
)

MULTICOL = """\
%YAML:1.0
Camera.Iw: 1024
Camera.Ih: 768
Camera.nrpol: 5
Camera.a0: -300.5
Camera.a1: 0.0
Camera.a2:1.2e-03
Camera.a3: -1.4e-06
Camera.a4: 3.0e-09
Camera.c: 0.99
Camera.d: -0.02
Camera.e: 0.03
Camera.u0: 510.25
Camera.v0: 380.75
"""

SAME_FISHEYE = {
    "kalibr": KALIBR,
    "basalt": BASALT,
    "camodocal": CAMODOCAL,
    "ros": ROS,
    "ros-message": ROS_MESSAGE,
    "ros-ini": ROS_INI,
    "opencv-xml": OPENCV_XML,
    "lens-file": LENS_FILE,
    "asl": ASL,
    "svo": SVO,
    "okvis": OKVIS,
    "gyroflow": GYROFLOW,
    "orb-slam": ORB_SLAM,
    "stella": STELLA,
    "colmap": COLMAP,
    "opensfm": OPENSFM,
    "nerfstudio": NERFSTUDIO,
    "mc-calib": MC_CALIB,
}
SAMPLES = SAME_FISHEYE | {
    "ocamcalib": OCAMCALIB,
    "py-ocamcalib": PY_OCAMCALIB,
    "hugin": HUGIN,
    "kalibr-results": KALIBR_RESULTS,
    "kalibr-imu-results": KALIBR_IMU_RESULTS,
    "surround360": SURROUND360,
    "ptgui": PTGUI,
    "mrcal": MRCAL,
    "woodscape": WOODSCAPE,
    "multicol": MULTICOL,
}


def saved(folder, text, encoding="utf-8"):
    """Under a name that gives no format away."""
    path = folder / "calibration"
    path.write_bytes(text.encode(encoding))
    return path
