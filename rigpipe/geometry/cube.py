"""Lists the poses of a cube map's faces, which are pinhole views of 90°."""

# Yaw, pitch and roll, in the order (rludfb) and orientation that ffmpeg's v360 filter expects.
CUBE_FACES: dict[str, tuple[float, float, float]] = {
    "right": (90.0, 0.0, 0.0),
    "left": (-90.0, 0.0, 0.0),
    "up": (0.0, 90.0, 0.0),
    "down": (0.0, -90.0, 0.0),
    "front": (0.0, 0.0, 0.0),
    "back": (180.0, 0.0, 0.0),
}
