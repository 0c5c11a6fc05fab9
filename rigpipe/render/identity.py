"""Hashes what decides a method's pixels, so that two renderings are never mixed unawares."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_CODE = "methods", "render", "tiling"


@cache
def rendering_id(method: str) -> str:
    """Hashes the method's name and weights, and the code that turns samples into pixels."""
    digest = hashlib.sha256(method.encode() + _code_digest())
    for path in sorted((_PACKAGE / "methods").rglob(f"{method}.npz")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _code_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(path for name in _CODE for path in (_PACKAGE / name).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.digest()
