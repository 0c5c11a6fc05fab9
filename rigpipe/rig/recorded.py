"""Unpacks the rig file that a recording holds, so that the recording alone can be replayed."""

import hashlib
from pathlib import Path
from typing import Any

from rigpipe.core.atomic import write_file
from rigpipe.core.cache import cache_folder
from rigpipe.core.errors import InputError
from rigpipe.core.settings import read_toml


def is_recording(path: Path) -> bool:
    """Whether `path` is to be read as a recording, and not as a rig file."""
    return path.is_dir() or path.suffix.lower() == ".mcap"


def unpack_rig(path: Path, source: Path | None = None) -> tuple[dict[str, Any], Path]:
    """Returns the recorded rig's tables, and the cache folder that holds the files they name.

    `path` is one MCAP file or a folder of them. Each camera's source becomes its own MCAP file,
    in the recording at `source` if one is given.
    """
    from rigpipe.sources.recording.preamble import recorded_camera, recorded_rig_files

    recordings = _recordings(path, "Name a rig file.")
    files = recorded_rig_files(path if path.is_file() else recordings[0])
    if "rig.toml" not in files:
        raise InputError(
            f"{path}: this bag holds no rig. Write a rig file whose cameras have "
            'source = { bag = "...", topic = "..." }, and name that.'
        )
    unpacked = cache_folder() / "rigs" / hashlib.sha256(files["rig.toml"]).hexdigest()
    for name, content in files.items():
        write_file(unpacked / name, content)
    document = read_toml(unpacked / "rig.toml")
    if source is not None:
        recordings = _recordings(source, "With a recording's rig, --source takes a recording.")
    folder = recordings[0].parent
    first_parts = {recorded_camera(file): file.name for file in reversed(recordings)}
    for camera in document.get("camera", []):
        # A missing file is left for its reader to report: it may be on the camera's own machine.
        sensor = camera.get("source")
        camera["source"] = {
            "bag": str(folder.resolve() / first_parts.get(sensor, f"{sensor}.mcap"))
        }
    return document, unpacked


def _recordings(path: Path, advice: str) -> list[Path]:
    """Lists the MCAP files in the folder `path`, or beside that file, with first parts first."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file. Check the path.")
    folder = path if path.is_dir() else path.parent
    if recordings := sorted(folder.glob("*.mcap"), key=lambda file: (len(file.name), file.name)):
        return recordings
    hint = f"Did you mean {path / 'rig.toml'}?" if (path / "rig.toml").exists() else advice
    raise InputError(f"{path} is a folder with no recording in it. {hint}")
