"""Keeps run.json, the settings that a folder's results were made with."""

import json
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from rigpipe.core.atomic import sync_file, sync_folder, write_file
from rigpipe.output import layout
from rigpipe.pipeline.job import Job
from rigpipe.rig.portable import fingerprint

FORMAT = 1
# What a run.json means by leaving out a key that was added after its format.
_ADDED_SETTINGS = {
    "--place": False,
    "--only-panorama": False,
    "--name-by": "number",
    "--parallax": False,
    "--layer-parallax": False,
    "--tone": "clip",
    "--temporal": 0,
}


class RunJson:
    def __init__(self, job: Job, folder: Path) -> None:
        self.path, self._settings = folder / layout.RUN_SETTINGS, _settings_of(job)
        self._syncing: threading.Thread | None = None

    def differences(self) -> list[str] | None:
        """Says how the file differs from this run's settings, or None if it cannot be read."""
        try:
            earlier = {**_ADDED_SETTINGS, **json.loads(self.path.read_bytes())}
            changed = [key for key, value in self._settings.items() if earlier[key] != value]
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return [_difference(key, earlier[key], self._settings[key]) for key in changed]

    def write(self) -> None:
        """Writes this run's settings, and starts to sync them: a resume cannot do without."""
        write_file(self.path, json.dumps(self._settings, indent=2) + "\n")
        self._syncing = threading.Thread(target=self._sync, name="run.json")
        self._syncing.start()

    def close(self) -> None:
        if self._syncing:
            self._syncing.join()

    def _sync(self) -> None:
        with suppress(OSError):  # a failing disk will also fail the pictures, which report it
            sync_file(self.path)
        sync_folder(self.path.parent)


def implied_options(folder: Path) -> dict[str, Any]:
    """Returns, by their names as options, the settings that an older run.json means to have."""
    try:
        stated = dict(json.loads((folder / layout.RUN_SETTINGS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return {k[2:].replace("-", "_"): v for k, v in _ADDED_SETTINGS.items() if k not in stated}


def _settings_of(job: Job) -> dict[str, Any]:
    settings, output = job.settings, job.settings.output
    return {
        "format": FORMAT,
        "rig": fingerprint(job.rig),
        "sources": {sensor.name: sensor.source.describe() for sensor in job.sensors},
        "--method": settings.method,
        "--noise": "auto" if settings.noise is None else settings.noise,
        "--temporal": settings.temporal,
        "--denoise": settings.denoise,
        "--color": output.color,
        "--format": output.format,
        "--panorama": output.panorama,
        "--place": output.place,
        "--only-panorama": output.only_panorama,
        "--name-by": output.name_by,
        "--tone": output.tone if output.color == "srgb" else "clip",
        "--parallax": settings.parallax and output.panorama,
        "--layer-parallax": settings.layer_parallax,
        "--rate": output.rate if output.is_video else None,
        "first frame": settings.frames.start,
    }


def _difference(key: str, earlier: object, now: object) -> str:
    if key in ("rig", "sources"):
        return "another rig" if key == "rig" else "other sources"
    return f"{key} was {earlier}, not {now}"
