"""Lenses from the tables that rig and lens files hold."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Number, Settings, Size, suggest, validate
from rigpipe.geometry.lenses import radial
from rigpipe.geometry.lenses.base import Lens
from rigpipe.geometry.lenses.panotools import Hugin
from rigpipe.geometry.lenses.radtan import Mei, PinholeRadtan

_NARROWEST = math.radians(0.5)


def _both(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _first(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, 0.0)


Fov: TypeAlias = Annotated[Number, Field(gt=0, le=360)]
_Pixels: TypeAlias = Annotated[Number, Field(ge=-1e7, le=1e7)]
_Focal: TypeAlias = Annotated[Number, Field(gt=0, le=1e7)]
_Term: TypeAlias = Annotated[Number, Field(ge=-1e12, le=1e12)]
_Fraction: TypeAlias = Annotated[Number, Field(ge=0, le=1)]


class _Common(Settings):
    model: str
    size: Size | None = None
    focal: Annotated[tuple[_Focal, _Focal], BeforeValidator(_both)]
    center: tuple[_Pixels, _Pixels] | None = None
    skew: Annotated[tuple[_Pixels, _Pixels], BeforeValidator(_first)] = (0.0, 0.0)
    fov: Fov | None = None


class _KannalaBrandt(_Common):
    k: tuple[_Term, ...] = Field(max_length=6)


class _Series(_Common):
    k: tuple[_Term, ...] = Field(max_length=32)


class _DoubleSphere(_Common):
    xi: Number = Field(gt=-1, le=100)
    alpha: _Fraction


class _Eucm(_Common):
    alpha: _Fraction
    beta: Number = Field(gt=0, le=1e6)


class _Devernay(_Common):
    omega: Number = Field(ge=1e-9, lt=math.pi)


class _Pinhole(_Common):
    distortion: tuple[_Term, ...] = Field(default=(), max_length=14)


class _Mei(_Common):
    xi: Number = Field(gt=-1, le=1000)
    distortion: tuple[_Term, ...] = Field(default=(), max_length=5)


class _Hugin(_Common):
    projection: Literal[
        "equidistant", "equisolid", "stereographic", "orthographic", "rectilinear", "thoby"
    ] = "equidistant"
    abc: tuple[_Term, _Term, _Term] = (0.0, 0.0, 0.0)
    unit: Number = Field(ge=1e-6, le=1e6)


_KINDS: tuple[tuple[type[Lens], type[_Common]], ...] = (
    (radial.Equidistant, _Common),
    (radial.Equisolid, _Common),
    (radial.Stereographic, _Common),
    (radial.Orthographic, _Common),
    (radial.KannalaBrandt, _KannalaBrandt),
    (radial.Polynomial, _Series),
    (radial.Scaramuzza, _Series),
    (radial.DoubleSphere, _DoubleSphere),
    (radial.Eucm, _Eucm),
    (radial.Devernay, _Devernay),
    (PinholeRadtan, _Pinhole),
    (Mei, _Mei),
    (Hugin, _Hugin),
)
_BY_NAME = {kind.model: (kind, keys) for kind, keys in _KINDS}
MODELS = tuple(_BY_NAME)


def lens_from_table(table: Mapping[str, Any], where: str = "lens") -> Lens:
    """`where` starts any message, as in `rig.toml: camera "back": lens`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: should be a table, such as {{ model = …, focal = … }}.")
    kind, keys = _BY_NAME[_model_of(table, where)]
    if kind is radial.Equidistant and "k" in table:
        raise InputError(
            f'{where}: "equidistant" is the ideal r = focal·θ and has no key "k". For what Kalibr '
            'and ROS call equidistant, write model = "kannala-brandt".'
        )
    for key in ("k", "distortion", "abc"):
        # Coefficients are fractions, so [0,25, -1,5e-3] is two of them and not four.
        terms = table.get(key)
        if isinstance(terms, list) and len(terms) > 1 and any(type(t) is int and t for t in terms):
            raise InputError(
                f"{where}: {key} holds a whole number, as it would if a decimal comma had split a "
                "coefficient. Write every coefficient with a decimal point."
            )
    values = dict(validate(keys, dict(table), where))
    del values["model"]
    if values["center"] is None:
        if values["size"] is None:
            raise InputError(f"{where}: add size = [width, height], or center = [x, y].")
        values["center"] = tuple((side - 1) / 2 for side in values["size"])
    return _checked(kind(**values), where)


def _model_of(table: Mapping[str, Any], where: str) -> str:
    if "model" not in table:
        every_key = {key for _, keys in _KINDS for key in keys.model_fields}
        for key in table:
            if key not in every_key:
                known = ["model", "file", *sorted(every_key)]
                raise InputError(f'{where}: unknown key "{key!s:.100}". {suggest(str(key), known)}')
        raise InputError(f'{where}: the key "model" is missing. Choose from {", ".join(MODELS)}.')
    return known_model(table["model"], where)


def known_model(name: object, where: str) -> str:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f'{where}: unknown model "{name!s:.100}". {suggest(str(name), MODELS)}')
    return name


def _checked(lens: Lens, where: str) -> Lens:
    (fx, fy), (sx, sy) = lens.focal, lens.skew
    if min(fx, fy) < 1:
        raise InputError(f"{where}: the focal length {min(fx, fy):g} should be in pixels.")
    if max(fx, fy) > 8 * min(fx, fy):
        raise InputError(
            f"{where}: the focal lengths {fx:g} and {fy:g} are too far apart for one lens. "
            "If they are one number with a decimal comma, write a point."
        )
    if abs(sx) >= fx / 2 or abs(sy) >= fy / 2 or abs(sx * sy) >= fx * fy / 4:
        raise InputError(
            f"{where}: the skew ({sx:g}, {sy:g}) is too large for the focal length "
            f"({fx:g}, {fy:g}). Check both."
        )
    if not lens.max_angle >= min(_NARROWEST, math.radians(lens.fov or 360) / 2):
        raise InputError(
            f"{where}: these coefficients fold the picture back on itself at its very centre. "
            "Check them, or calibrate again."
        )
    return lens
