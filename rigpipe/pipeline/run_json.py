"""Keeps run.json, the settings that a folder's results were made with."""

import json
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from rigpipe.core.atomic import replacing, sync_file, sync_folder, write_file
from rigpipe.output import layout
from rigpipe.pipeline.settings import RunSettings
from rigpipe.render.identity import rendering_id
from rigpipe.rig.model import Rig
from rigpipe.rig.panorama_size import size_text
from rigpipe.rig.portable import fingerprint
from rigpipe.rig.sensors import sensors_of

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
    "--size": None,
}


class RunJson:
    def __init__(self, rig: Rig, settings: RunSettings, folder: Path) -> None:
        self.path, self._settings = folder / layout.RUN_SETTINGS, _settings_of(rig, settings)
        self.rendering = rendering_id(settings.render.method)
        self._stated: dict[str, Any] = {}  # as the file has it
        self._syncing: threading.Thread | None = None

    def differences(self) -> list[str] | None:
        """Says how the file differs from this run's settings, or None if it cannot be read."""
        try:
            self._stated = dict(json.loads(self.path.read_bytes()))
            earlier = _ADDED_SETTINGS | self._stated
            changed = [key for key, value in self._settings.items() if earlier[key] != value]
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return [_difference(key, earlier[key], self._settings[key]) for key in changed]

    def write(self) -> None:
        """Writes this run's settings, and starts to sync them: a resume cannot do without."""
        self._stated = self._settings | {"rendering": self.rendering}
        write_file(self.path, json.dumps(self._stated, indent=2) + "\n")
        self._syncing = threading.Thread(target=self._sync, name="run.json")
        self._syncing.start()

    def adopt_rendering(self) -> bool:
        """Makes this run's rendering the folder's. Returns True if it had another till now."""
        if self._stated.get("rendering") == self.rendering:
            return False
        self._stated["rendering"] = self.rendering  # keys that it lacks keep their old meaning
        with replacing(self.path, sync=True) as draft:
            draft.write_text(json.dumps(self._stated, indent=2) + "\n", "ascii")
        return True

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


def _settings_of(rig: Rig, settings: RunSettings) -> dict[str, Any]:
    render, output = settings.render, settings.output
    panorama = render.panorama_format is not None
    size = render.asked_size(rig) if panorama else None
    return {
        "format": FORMAT,
        "rig": fingerprint(rig),
        "sources": {sensor.name: sensor.source.describe() for sensor in sensors_of(rig)},
        "--method": render.method,
        "--noise": "auto" if render.noise is None else render.noise,
        "--temporal": settings.temporal,
        "--denoise": render.denoise,
        "--color": render.color,
        "--format": output.format,
        "--panorama": panorama,
        "--place": output.place,
        "--only-panorama": render.view_format is None,
        "--size": size and size_text(size),
        "--name-by": output.name_by,
        "--tone": render.tone if render.color == "srgb" else "clip",
        "--parallax": render.parallax and panorama,
        "--layer-parallax": render.layer_parallax,
        "--rate": output.rate if output.is_video else None,
        "first frame": settings.frames.start,
    }


def _difference(key: str, earlier: object, now: object) -> str:
    if key in ("rig", "sources"):
        return "another rig" if key == "rig" else "other sources"
    earlier, now = ("unset" if each is None else each for each in (earlier, now))
    return f"{key} was {earlier}, not {now}"
