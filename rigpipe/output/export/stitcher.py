"""Runs nona and enblend over the sets in an output folder, as its Hugin project says."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rigpipe.core.errors import InputError
from rigpipe.core.text import read_text
from rigpipe.output import layout
from rigpipe.output.export.description import read_description
from rigpipe.output.export.hugin import ENBLEND_OPTIONS, WARNING
from rigpipe.output.export.stitched import (
    StitchedNadir,
    kept_nadir,
    project_from_rig,
    stitched_shots,
)
from rigpipe.output.manifest import Manifest
from rigpipe.output.stills.damage import is_whole
from rigpipe.output.stills.files import write_still
from rigpipe.raw.shot import NO_SHOT
from rigpipe.render.encoding.display import quantised

# An image's line, with the comment before it in which Hugin says whether it is switched off.
_IMAGE = re.compile(r'^(?:#-hugin (.*)\n)?i .*? n"([^"]*)"', re.MULTILINE)
_WHOLE_SPHERE = re.compile(r"^p (?=.*\bf2\b)(?=.*\bv360\b)", re.MULTILINE)


class StitchError(Exception):
    """Reports that one of the tools failed on one set."""


@dataclass(frozen=True)
class _ProjectImage:
    view: str
    frames: set[int]  # empty for an image that is switched off


class Stitcher:
    """Stitches a finished run's stills. Raises InputError if the folder or a tool is unusable."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._options, views = read_description(folder)
        if not views:
            raise InputError(f"{folder} holds no views. Repeat the run without --only-panorama.")
        if self._options.is_video:
            raise InputError(
                f"{folder} holds video, and Hugin stitches only stills. Repeat the run with "
                "--panorama for a 360° video, or with --format tiff for stills."
            )
        self._options.check_library()
        self._shots = Manifest(folder).shots()
        project = read_text(folder / layout.PROJECT)
        turn = project_from_rig(folder, project)
        self._tags = stitched_shots(folder, turn)
        self._wraps = bool(_WHOLE_SPHERE.search(project))
        self._uses_enblend = "#hugin_blender internal" not in project
        self._images = [
            self._image(path, "disabled" not in flags, views)
            for flags, path in _IMAGE.findall(project)
        ]
        self.frames = sorted({frame for image in self._images for frame in image.frames})
        if not self.frames:
            raise InputError(
                f"{folder} has no stills of the views that {layout.PROJECT} uses. "
                "See manifest.jsonl for what became of the sets."
            )
        self.warnings = [
            line.removeprefix("# ") for line in project.splitlines() if line.startswith(WARNING)
        ]
        self._nadir, self._cover = kept_nadir(folder), None
        if self._nadir and turn is not None:
            self._cover = StitchedNadir(self._nadir, turn, self._options.color)
        for tool in ("nona", "verdandi", "enblend"):
            if not shutil.which(tool):
                raise InputError(
                    f"{tool} is not on PATH. Install Hugin's tools and enblend; on Debian or "
                    "Ubuntu: apt install hugin-tools enblend"
                )

    def path_of(self, frame: int) -> Path:
        return self._folder / self._still(layout.STITCHED, frame)

    def is_stitched(self, frame: int) -> bool:
        return is_whole(self.path_of(frame), thorough=True)

    def stitch(self, frame: int) -> list[str]:
        """Writes one set's panorama, and returns what the user should know about it."""
        present = [index for index, image in enumerate(self._images) if frame in image.frames]
        notes = [
            f'without "{image.view}"'
            for image in self._images
            if image.frames and frame not in image.frames
        ]
        with tempfile.TemporaryDirectory(prefix="rigpipe-stitch-") as temporary:
            scratch = Path(temporary).absolute()
            self._nona(frame, present, scratch / "layer")
            layers = sorted(path.name for path in scratch.glob("layer*.tif"))
            if not layers:
                raise StitchError("nona found nothing to place in the panorama")
            self._save(self._blend(scratch, layers, notes), frame, notes)
        return notes

    def _still(self, name: str, frame: int) -> str:
        return layout.still(name, self._shots.get(frame, frame), self._options.format)

    def _image(self, path: str, active: bool, views: list[str]) -> _ProjectImage:
        view = Path(path.replace("\\", "/")).parent.name
        if view not in views:
            raise InputError(
                f'{self._folder / layout.PROJECT}: "{path}" is no view of this run. Remove it '
                "from the project, or repeat the run's command to write the project anew."
            )
        frames = layout.frames_on_disk(self._folder, view, self._options.format, self._shots)
        return _ProjectImage(view, frames if active else set())

    def _nona(self, frame: int, present: list[int], prefix: Path) -> None:
        # "./" keeps a view's name from being read as an option.
        files = [f"./{self._still(each.view, frame)}" for each in self._images]
        chosen = [part for index in present for part in ("-i", str(index))]
        command = ["nona", "-m", "TIFF_m", "-z", "NONE", "-o", str(prefix), *chosen]
        _run([*command, layout.PROJECT, *files], self._folder)

    def _blend(self, scratch: Path, layers: list[str], notes: list[str]) -> Path:
        wrap = ["--wrap"] if self._wraps else []
        if self._uses_enblend and len(layers) > 1:
            try:
                _run(["enblend", *ENBLEND_OPTIONS, *wrap, "-o", "blend.tif", *layers], scratch)
                return scratch / "blend.tif"
            except StitchError as error:
                notes.append(f"with hard seams, as {error}")
        _run(["verdandi", *wrap, "--output=join.tif", *layers], scratch)
        return scratch / "join.tif"

    def _save(self, blended: Path, frame: int, notes: list[str]) -> None:
        image = cv2.imread(str(blended), cv2.IMREAD_UNCHANGED)
        if image is None or image.shape[2:] != (4,):
            raise StitchError("the blended panorama cannot be read")
        alpha = image[..., 3] > 0
        pixels = quantised(image[..., 2::-1] * alpha[..., np.newaxis], self._options.dtype)
        sphere = self._wraps and image.shape[1] == 2 * image.shape[0]
        if self._cover and sphere:
            alpha = self._cover.apply(pixels, alpha)
        elif self._nadir:
            notes.append("with no cover at the nadir, which needs a whole sphere of posed views")
        shot = self._tags.get(frame, NO_SHOT)
        write_still(self.path_of(frame), pixels, alpha, self._options.color, sphere, shot)


def _run(command: list[str], folder: Path) -> None:
    result = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
    )
    if result.returncode:
        lines = (result.stderr or result.stdout).strip().splitlines() or ["no message"]
        raise StitchError(f"{command[0]} ended with status {result.returncode}: {lines[-1]}")
