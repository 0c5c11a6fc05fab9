cam0:
  camera_model: pinhole
  intrinsics: [12.6, 12.6, 23.5, 23.5]
  distortion_model: equidistant
  distortion_coeffs: [0.0, 0.0, 0.0, 0.0]
  resolution: [48, 48]
  rostopic: /front/image_raw
cam1:
  T_cn_cnm1:
  - [0.6, 0.0, -0.8, 0.0]
  - [0.0, 1.0, 0.0, 0.0]
  - [0.8, 0.0, 0.6, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  intrinsics: [13.0, 13.0, 23.0, 24.0]
  distortion_model: equidistant
  distortion_coeffs: [0.01, 0.0, 0.0, 0.0]
  resolution: [48, 48]
  rostopic: /back/image_mono
