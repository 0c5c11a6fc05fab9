"""Defines a rig: its cameras, and the views to make from them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.core.names import locate
from rigpipe.core.settings import read_toml
from rigpipe.geometry.views import View
from rigpipe.rig.camera import Camera
from rigpipe.rig.load import parse_rig
from rigpipe.rig.recorded import is_recording, unpack_rig
from rigpipe.rig.schema import ColorTable, PanoramaTable, SyncTable
from rigpipe.rig.source_folder import SourceFolder


@dataclass(frozen=True)
class Rig:
    """Holds a checked rig file. `path` is the file or recording that it was read from."""

    path: Path
    cameras: tuple[Camera, ...]
    views: tuple[View, ...]
    color: ColorTable = field(default_factory=ColorTable)
    sync: SyncTable = field(default_factory=SyncTable)
    paper: Mapping[str, Any] = field(default_factory=dict)
    panorama: PanoramaTable = field(default_factory=PanoramaTable)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        source: str | os.PathLike[str] | None = None,
        *,
        check_source: bool = True,
    ) -> "Rig":
        """Reads a rig file, or the rig in a recording. Raises InputError for what it cannot use.

        Relative sources are looked for in the folder `source`, if one is given. Without
        `check_source` they need not be there, as on a host that reads no frames.
        """
        file, shots = Path(path), None if source is None else locate(os.fspath(source), Path())
        if is_recording(file):
            document, folder = unpack_rig(file, shots)
            return cls.from_table(document, file, folder)
        document = read_toml(file)
        if shots is not None:
            moved = SourceFolder(document, file, shots)
            if check_source:
                moved.check()
            document = moved.document
        return cls.from_table(document, file)

    @classmethod
    def from_table(
        cls, document: Mapping[str, Any], path: Path, folder: Path | None = None
    ) -> "Rig":
        """Builds a rig from parsed TOML. Relative paths start at `folder`, or beside `path`."""
        folder = (folder or path.absolute().parent).resolve()
        cameras, views, table = parse_rig(document, path, folder)
        return cls(path, cameras, views, table.color, table.sync, table.paper, table.panorama)

    def in_panorama(self, camera: Camera) -> Camera:
        """Returns the camera with its pose in the panorama's frame, in place of the rig's."""
        yaw, pitch, roll = self.panorama.pose_of((camera.yaw, camera.pitch, camera.roll))
        return replace(camera, yaw=yaw, pitch=pitch, roll=roll)

    def camera(self, name: str) -> Camera:
        for camera in self.cameras:
            if camera.name == name:
                return camera
        names = ", ".join(f'"{camera.name}"' for camera in self.cameras)
        raise InputError(f'{self.path}: no camera is named "{name}". Choose from {names}.')
