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

SAME_FISHEYE = {
    "kalibr": KALIBR,
    "basalt": BASALT,
    "camodocal": CAMODOCAL,
    "ros": ROS,
    "ros-message": ROS_MESSAGE,
    "ros-ini": ROS_INI,
    "opencv-xml": OPENCV_XML,
    "lens-file": LENS_FILE,
}
SAMPLES = SAME_FISHEYE | {"ocamcalib": OCAMCALIB, "py-ocamcalib": PY_OCAMCALIB, "hugin": HUGIN}


def saved(folder, text, encoding="utf-8"):
    """Under a name that gives no format away."""
    path = folder / "calibration"
    path.write_bytes(text.encode(encoding))
    return path
