"""Reads the lists of cameras that aslam's descendants keep: SVO Pro, maplab and OKVIS."""

from rigpipe.geometry.lenses import Lens
from rigpipe.lens_files import kalibr
from rigpipe.lens_files.camera import CalibratedCamera, on_one_body
from rigpipe.lens_files.file import CalibrationFile
from rigpipe.lens_files.ocamcalib import scaramuzza_lens
from rigpipe.lens_files.tree import TreeNode


def matches(file: CalibrationFile) -> bool:
    return bool(_entries(file.root))


def read(file: CalibrationFile) -> list[CalibratedCamera]:
    cameras = []
    for index, entry in enumerate(_entries(file.root)):
        camera, pose = entry.get("camera") or entry, entry.get("T_B_C", "T_SC")
        label = camera.word("label") or ""
        topic = label if label.startswith("/") else camera.word("topic")
        cameras.append(
            CalibratedCamera(
                label if label.isidentifier() else f"cam{index}",
                (_okvis_lens if camera.get("focal_length") else _lens)(camera, file.model),
                body_from_camera=pose.rotation(4) if pose else None,
                topic=topic,
            )
        )
    return on_one_body(cameras)


def _entries(root: TreeNode) -> list[TreeNode]:
    """Finds the cameras: in a list, which maplab keeps among its sensors, or one on its own."""
    for holder in (root, *root.entries("ncameras", "sensors")):
        if any(_is_camera(entry) for entry in holder.entries("cameras", limit=1)):
            return holder["cameras"].per_camera()
    return [root] if root.get("type") and _is_camera(root) else []


def _is_camera(entry: TreeNode) -> bool:
    camera = entry.get("camera") or entry
    svo = camera.get("intrinsics") and camera.get("image_width") and camera.get("type")
    return bool(svo or camera.get("image_dimension"))


def _lens(camera: TreeNode, chosen: str | None) -> Lens:
    kind, intrinsics, size = camera["type"], camera["intrinsics"], camera.image_size()
    if kind.text().lower() == "omni":  # Scaramuzza's model, and not Kalibr's omni
        values = intrinsics.numbers(24)
        c, d, e = values[7:10]
        return scaramuzza_lens(values[:5], (1, e, d, c), values[5:7], size, camera.where)
    distortion = camera.get("distortion") or TreeNode({"type": "none"}, camera.where)
    named, terms = distortion["type"], distortion.get("parameters")
    if named.text().lower() == "fisheye" and terms and terms.count() == 1:
        named = TreeNode("devernay", named.where)
    return kalibr.lens_from_parts(camera, kind, intrinsics, named, terms, size, chosen)


def _okvis_lens(camera: TreeNode, chosen: str | None) -> Lens:
    if kind := camera.get("cam_model"):
        kind.model("pinhole")
    pairs = [*camera["focal_length"].numbers(2), *camera["principal_point"].numbers(2)]
    return kalibr.lens_from_parts(
        camera,
        TreeNode("pinhole", camera.where),
        TreeNode(list(map(str, pairs)), camera.where),
        camera["distortion_type"],
        camera.get("distortion_coefficients"),
        camera["image_dimension"].size(),
        chosen,
    )
