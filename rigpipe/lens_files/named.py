"""Builds a lens from parameters with the usual names: fx, fy, cx, cy, k1, p1 and so on."""

from collections.abc import Mapping, Sequence
from typing import Any

from rigpipe.geometry.lenses import Lens, lens_from_table

OPENCV_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4")
FISHEYE_TERMS = ("k1", "k2", "k3", "k4")


def named_lens(
    model: str,
    values: Mapping[str, float],
    size: Sequence[int] | None,
    where: str,
    first_pixel: float = 0.0,
) -> Lens:
    """Builds a lens of one of rigpipe's models, or of "division". Terms that are absent are 0.

    `f` may stand for fx and fy. `first_pixel` is where the tool puts the first pixel's centre.
    """
    table: dict[str, Any] = {
        "model": model,
        "size": size,
        "focal": values["f"] if "f" in values else [values["fx"], values["fy"]],
        "center": [values["cx"] - first_pixel, values["cy"] - first_pixel],
    }
    table |= {name: values[name] for name in ("xi", "alpha", "beta", "omega") if name in values}
    if model == "kannala-brandt":
        table["k"] = [values.get(name, 0.0) for name in FISHEYE_TERMS]
    elif model in ("pinhole", "mei"):
        terms = [values.get(name, 0.0) for name in OPENCV_TERMS]
        table["distortion"] = terms[: next(n for n in (4, 5, 8, 12) if not any(terms[n:]))]
    elif model == "division":  # the ray is (u, v, 1 + k1·r²)
        table |= {"model": "scaramuzza", "k": [0.0, values["k1"]]}
    return lens_from_table(table, where)
