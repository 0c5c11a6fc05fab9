"""Describes a rig without its machine's paths: to compare rigs, and to store one in a recording."""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.geometry.views import Equirect, Pinhole, View
from rigpipe.raw.formats.sensor_keys import SensorKeys
from rigpipe.rig.camera import Camera
from rigpipe.rig.flat import read_flat
from rigpipe.rig.model import Rig
from rigpipe.rig.schema import FORMAT
from rigpipe.rig.sensors import sensors_of
from rigpipe.sources.spec import SourceSpec


def digest(value: object) -> str:
    """Hashes plain data, leaving out the last bits of floats, which differ by machine."""
    rounded = json.loads(json.dumps(value), parse_float=lambda text: f"{float(text) + 0.0:.11g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()


def fingerprint(rig: Rig) -> str:
    """Hashes all that decides a rig's pictures, and not where its frames come from."""
    return digest(_rig_table(rig, {}))


def camera_table(camera: Camera) -> dict[str, Any]:
    """Returns the keys that decide where a ray falls on the sensor."""
    table = {key: getattr(camera, key) for key in ("yaw", "pitch", "roll", "mirror")}
    if camera.aberration:
        table["aberration"] = {"red": camera.aberration.red, "blue": camera.aberration.blue}
    return {**table, "lens": camera.lens.to_table()}


def view_table(view: View, files: dict[str, Path]) -> dict[str, Any]:
    """Returns the keys that decide a view's rays. A map is named by hash, and put in `files`."""
    projection = view.projection
    if isinstance(projection, Equirect):
        return {"projection": "equirect", "size": list(view.size)}
    if isinstance(projection, Pinhole):
        keys = {key: getattr(projection, key) for key in ("fov", "yaw", "pitch", "roll")}
        return {"projection": "pinhole", "size": list(view.size), **keys}
    return {"map": _attach(projection.path, files)}


def bundle(rig: Rig) -> dict[str, bytes]:
    """Returns a rig.toml and the files that it names. Each source there is its sensor's name."""
    import tomlkit

    files: dict[str, Path] = {}
    table = _rig_table(rig, files)
    attached = {name: path.read_bytes() for name, path in files.items()}
    sensors = {camera.name: sensor for sensor in sensors_of(rig) for camera in sensor.cameras}
    for camera in table["camera"]:
        sensor, flat = sensors[camera["name"]], camera.get("vignetting", {}).get("flat", "")
        camera["source"] = sensor.name
        if flat and _needs_its_source(flat, sensor.source):
            camera["vignetting"]["flat"] = f"{flat}.dng"
            attached[f"{flat}.dng"] = _as_dng(files[flat], sensor.source.sensor_keys)
            attached.pop(flat, None)
    return {"rig.toml": tomlkit.dumps(table).encode(), **attached}


def _rig_table(rig: Rig, files: dict[str, Path]) -> dict[str, Any]:
    cameras = []
    for camera in rig.cameras:
        table = {"name": camera.name, "time_offset": camera.time_offset, "gain": list(camera.gain)}
        if camera.vignetting:
            vignetting = camera.vignetting.model_dump(mode="json", exclude_none=True)
            if "flat" in vignetting:
                vignetting["flat"] = _attach(Path(vignetting["flat"]), files)
            table["vignetting"] = vignetting
        cameras.append({**table, **camera_table(camera)})
    panorama = rig.panorama.model_dump(mode="json", exclude_defaults=True)
    if nadir := rig.panorama.nadir:
        panorama["nadir"] = nadir.model_dump(exclude_none=True)
        if nadir.image is not None:
            panorama["nadir"]["image"] = _attach(Path(nadir.image), files)
    return {
        "format": FORMAT,
        "camera": cameras,
        "view": [{"name": v.name, "camera": v.camera, **view_table(v, files)} for v in rig.views],
        "color": rig.color.model_dump(mode="json", exclude_defaults=True),
        "sync": rig.sync.model_dump(mode="json", exclude_defaults=True),
        "paper": dict(rig.paper),
        **({"panorama": panorama} if panorama else {}),  # stored fingerprints have no such key
    }


def _attach(path: Path, files: dict[str, Path]) -> str:
    try:
        with path.open("rb") as file:
            name = hashlib.file_digest(file, "sha256").hexdigest()[:32] + path.suffix.lower()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Correct its path in the rig file.") from None
    files[name] = path
    return name


def _needs_its_source(flat: str, source: SourceSpec) -> bool:
    """Whether a flat is read by its source's keys, which a recording's rig does not have."""
    keys = source.sensor_keys
    return not flat.endswith(".dng") if keys.cfa else bool(keys.black or keys.white)


def _as_dng(path: Path, keys: SensorKeys) -> bytes:
    from rigpipe.raw.formats.write_dng import write_dng  # tifffile is slow to import

    with tempfile.TemporaryDirectory() as folder:
        write_dng(Path(folder, "flat.dng"), read_flat(path, keys))
        return Path(folder, "flat.dng").read_bytes()
