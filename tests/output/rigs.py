"""Builds small rigs whose views are rendered straight from a scene, with no camera or solver."""

import json
import resource
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np

from rigpipe.geometry.pose import rotation
from rigpipe.geometry.views import CUBE_FACES, Equirect, Pinhole, View
from rigpipe.output.folder import OutputFolder
from rigpipe.output.options import OutputOptions
from rigpipe.output.sink import Picture, PictureSet, RecordedSet
from rigpipe.pipeline.run_output import folder_sinks
from rigpipe.render.encoding.base import Encoding
from rigpipe.render.encoding.display import for_display
from rigpipe.render.stage import PictureSpec
from rigpipe.rig.layers import RigViews
from rigpipe.simulate.scene import smooth_scene
from tests.support import tool

SCENE = smooth_scene(frequency=12)
SPHERE = Equirect((400, 200))
ODD_NAMES = ["-o v9 y'é 日本", "<script>%d $(x) #;&"]


def rays_of(projection):
    width, height = projection.size
    return projection.rays(np.arange(width)[None, :], np.arange(height)[:, None])


class RenderedRig(RigViews):
    @classmethod
    def of(cls, *entries, half_angle=104):
        """Builds one from (name, camera, projection, the camera's pose) for each view."""
        rig = cls([], {}, {})
        for name, camera, projection, pose in entries:
            rig.views.append(View(name, camera, projection))
            rig.axes[name] = axis = rotation(*pose)[:, 2]
            rig.alphas[name] = rays_of(projection) @ axis > np.cos(np.radians(half_angle))
        return rig

    def render(self, dtype, scene=SCENE, gains=None):
        white = 1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max
        images = {}
        for view in self.views:
            image = scene(rays_of(view.projection)) * self.alphas[view.name][..., None] * white
            image = image * (gains or {}).get(view.name, 1)
            images[view.name] = (image if white == 1 else np.rint(image)).astype(dtype)
        return images

    def folder(self, path, *options, panorama=False, **named):
        return Folder(self, Path(path), OutputOptions(*options, **named), panorama)

    def write(self, path, *options, sets=None, scene=SCENE, gains=None, **named):
        """Writes a whole run. `sets` lists the names of the views that each set has."""
        folder = self.folder(path, *options, **named)
        folder.resume()
        images = self.render(folder.options.dtype, scene, gains)
        for frame, names in enumerate(sets or [images]):
            views = {name: images[name] for name in names}
            if "panorama" in folder.specs:
                views["panorama"] = np.maximum(images["front"], images["back"])
                if folder.options.is_video:
                    views["panorama"] = for_display(views["panorama"], "srgb")
            folder.write(frame, views)
        folder.close()
        return folder


class Folder:
    """Drives the sinks of a rendered rig's folder. A video's panorama is given as 8-bit RGB."""

    def __init__(self, rig, path, options, panorama):
        options.check(rig.views)
        self.options, encoding = options, Encoding(options.dtype.name, options.color)
        self.specs = {
            v.name: PictureSpec(
                v.name, v.size, encoding, (v.camera,), lambda _, v=v: rig.alphas[v.name], v
            )
            for v in rig.views
        }
        if panorama:
            layers = [v for v in rig.views if isinstance(v.projection, Equirect)]
            alpha = np.any([rig.alphas[v.name] for v in layers], axis=0)
            if options.is_video or options.format == "jpg":
                encoding = Encoding("uint8", "srgb")
            cameras = tuple(v.camera for v in layers)
            self.specs["panorama"] = PictureSpec(
                "panorama", layers[0].size, encoding, cameras, lambda _: alpha
            )
        self.guard = OutputFolder(path, self.specs)
        job = SimpleNamespace(
            settings=SimpleNamespace(output=options), pictures=self.specs, rig_views=rig
        )
        self.sinks = folder_sinks(job, self.guard)

    def resume(self, live=False):
        """Goes on as if the manifest listed a thousand sets. Returns the first to make again."""
        if live:
            return max(sink.resume_live([])[0] for sink in self.sinks)
        recorded = [RecordedSet(n, n, "complete", None, {}, "current") for n in range(1000)]
        return len(set.intersection(*(sink.resume_stored(recorded) for sink in self.sinks)))

    def write(self, frame, views, timestamp_ns=None):
        pictures = {name: Picture(each, self.specs[name].cameras) for name, each in views.items()}
        for sink in self.sinks:
            for name, picture in pictures.items():
                sink.prepare(frame, name, picture)
            sink.write(PictureSet(frame, frame, "complete", timestamp_ns, pictures))

    def close(self):
        for sink in self.sinks:
            sink.close()


def picture_set(frame, views):
    pictures = {name: Picture(pixels, ()) for name, pixels in views.items()}
    return PictureSet(frame, frame, "complete", None, pictures)


def layers(names=("front", "back"), sphere=SPHERE):
    poses = (7, -5, 11), (184, 8, -6)
    return RenderedRig.of(
        *((name, name, sphere, pose) for name, pose in zip(names, poses, strict=True))
    )


def fusion():
    """Two layers, and a pinhole that shows nothing more."""
    ahead = "ahead", "front", Pinhole((96, 96), 90), (0, 0, 0)
    return RenderedRig.of(
        ahead, ("front", "front", SPHERE, (0, 0, 0)), ("back", "back", SPHERE, (180, 0, 0))
    )


def pinholes():
    """Six that overlap, each with a yaw, a pitch and a roll."""
    turns = np.random.default_rng(1).uniform(3, 8, (6, 3)) * [1, -1, 1]
    poses = dict(zip(CUBE_FACES, (list(CUBE_FACES.values()) + turns).tolist(), strict=True))
    return RenderedRig.of(
        *((n, n, Pinhole((240, 230), 124, *pose), pose) for n, pose in poses.items())
    )


def cube(side=128):
    faces = CUBE_FACES.items()
    return RenderedRig.of(
        *((name, name, Pinhole((side, side), 90, *pose), pose) for name, pose in faces)
    )


def split_cube():
    """Two fisheyes' cube faces: those at the sides come in two halves that overlap."""
    cameras, faces = {"a": (0, 0, 0), "b": (180, 0, 0)}, CUBE_FACES.items()
    entries = (
        (f"{face}-{camera}", camera, Pinhole((128, 128), 90, *turn), pose)
        for camera, pose in cameras.items()
        for face, turn in faces
    )
    return RenderedRig.of(*entries, half_angle=97)


def mixed():
    """A layer in front, and behind it a pinhole that its camera does not fill."""
    pose = 172, 6, 20
    rig = RenderedRig.of(("front", "a", SPHERE, (0, 0, 0)), half_angle=135)
    other = RenderedRig.of(("back", "b", Pinhole((300, 300), 135, *pose), pose), half_angle=70)
    return RenderedRig(rig.views + other.views, rig.alphas | other.alphas, rig.axes | other.axes)


def read(path):
    """RGB from 0 to 1, and alpha, by readers that share nothing with our writers."""
    if path.suffix == ".exr":
        import OpenEXR

        image = OpenEXR.File(str(path)).channels()["RGBA"].pixels.astype(float)
        return image[..., :3], image[..., 3]
    image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    image = image / (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1)
    return image[..., 2::-1], image[..., 3] if image.shape[2] == 4 else np.ones(image.shape[:2])


def error_from_scene(rgb, scene=SCENE):
    return rgb - scene(rays_of(Equirect(rgb.shape[1::-1])))


def psnr(error):
    return -10 * np.log10(np.mean(np.square(error)) + 1e-20)


def largest_step(error):
    """The largest change between neighbours, also across ±180°: a seam shows here."""
    across = np.abs(error - np.roll(error, 1, axis=1)).max()
    return max(across, np.abs(np.diff(error, axis=0)).max())


def run(name, *arguments, cwd=None):
    """Runs one of the Debian tools, which must succeed. Returns what it printed."""
    command = [tool(name), *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, capture_output=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


def exif(path):
    return json.loads(run("exiftool", "-json", "-validate", "-all", path))[0]


def files_in(folder):
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


@contextmanager
def disk_full_at(size):
    """Writing any file past `size` bytes fails, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
