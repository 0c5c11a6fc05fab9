"""Fetches and reads the pictures that `sources.toml` names."""

import re
import subprocess
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import rawpy

_MIN_SIDE = 400  # smaller pictures in a package are its icons


@dataclass(frozen=True)
class Source:
    """Holds one entry of `sources.toml`."""

    files: list[str]
    scale: float
    credit: str
    licence: str
    package: str = ""
    folder: str = ""
    aside: int = 0
    kind: str = "photos"


def load_sources() -> list[Source]:
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return [Source(**entry) for entry in tomllib.loads(text)["source"]]


def unpacked(package: str, folder: Path) -> Path:
    """Downloads a Debian package into `folder` and unpacks it there. Nothing is installed."""
    root = folder / package
    if not root.exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", package], cwd=folder, check=True)
        archive = max(folder.glob(f"{package}_*.deb"))
        subprocess.run(["dpkg-deb", "-x", archive, partial := folder / "partial"], check=True)
        partial.rename(root)
    return root


def read_pictures(source: Source, root: Path) -> Iterator[np.ndarray]:
    """Yields a source's pictures as 8-bit RGB, in a fixed order."""
    for pattern in source.files:
        paths = sorted((root / source.folder).glob(pattern))
        if not paths:
            raise SystemExit(f"{root / source.folder} has no {pattern}. See training/README.md.")
        for path in paths:
            yield from (p for p in _decoded(path) if max(p.shape) >= _MIN_SIDE)


def _decoded(path: Path) -> Iterator[np.ndarray]:
    if path.suffix == ".dng":
        with rawpy.imread(str(path)) as raw:
            rgb = raw.postprocess(use_camera_wb=True, user_flip=0)
        trim = len(rgb) // 8  # a fisheye's corners are black
        yield rgb[trim:-trim, trim:-trim]
        return
    data = path.read_bytes()
    files = [data]
    if path.suffix == ".rcc":  # a Qt resource file, which stores WebP files as they are
        files = [
            data[found.start() : found.start() + 8 + int.from_bytes(found[1], "little")]
            for found in re.finditer(rb"RIFF(....)WEBP", data, re.DOTALL)
        ]
    for file in files:
        yield cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
