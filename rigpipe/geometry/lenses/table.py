"""Checks the lens tables of rig and lens files, and builds lenses from them."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field, create_model

from rigpipe.core.errors import InputError
from rigpipe.core.settings import Number, Settings, Size, check_keys, one_or, suggest, validate
from rigpipe.geometry.lenses import radial
from rigpipe.geometry.lenses.base import Lens
from rigpipe.geometry.lenses.names import model_named, normalize_key
from rigpipe.geometry.lenses.radial import Hugin
from rigpipe.geometry.lenses.radtan import Mei, PinholeRadtan

_MIN_ANGLE = math.radians(0.5)


def _skew_pair(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, 0.0)


Fov: TypeAlias = Annotated[Number, Field(gt=0, le=360)]
_Pixels: TypeAlias = Annotated[Number, Field(ge=-1e7, le=1e7)]
_Focal: TypeAlias = Annotated[Number, Field(gt=0, le=1e7)]


class _LensTable(Settings):
    model: str
    size: Size | None = None
    focal: Annotated[tuple[_Focal, _Focal], one_or(2)]
    center: tuple[_Pixels, _Pixels] | None = None
    skew: Annotated[tuple[_Pixels, _Pixels], BeforeValidator(_skew_pair)] = (0.0, 0.0)
    fov: Fov | None = None


_CLASSES: dict[str, type[Lens]] = {
    kind.model: kind
    for kind in (
        radial.Equidistant,
        radial.Equisolid,
        radial.Stereographic,
        radial.Orthographic,
        radial.KannalaBrandt,
        radial.Polynomial,
        radial.Scaramuzza,
        radial.DoubleSphere,
        radial.Eucm,
        radial.Devernay,
        PinholeRadtan,
        Mei,
        Hugin,
    )
}
MODELS = tuple(_CLASSES)


def lens_from_table(table: Mapping[str, Any], where: str = "lens") -> Lens:
    """Builds a lens. `where` starts any message, as in `rig.toml: camera "back": lens`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: should be a table, such as {{ model = …, focal = … }}.")
    kind = _CLASSES[_model_of(table, where)]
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
    values = dict(validate(_schema(kind), dict(table), where))
    del values["model"]
    if values["center"] is None:
        if values["size"] is None:
            raise InputError(f"{where}: add size = [width, height], or center = [x, y].")
        values["center"] = tuple((side - 1) / 2 for side in values["size"])
    return _checked(kind(**values), where)


@cache
def _schema(kind: type[Lens]) -> type[_LensTable]:
    """Extends the common keys with the lens class's own fields."""
    own: dict[str, Any] = {
        field.name: (field.type, ... if field.default is MISSING else field.default)
        for field in fields(kind)
        if field.name not in _LensTable.model_fields
    }
    return create_model(kind.__name__, __base__=_LensTable, **own)


def _model_of(table: Mapping[str, Any], where: str) -> str:
    if "model" not in table:
        every_key = {key for kind in _CLASSES.values() for key in _schema(kind).model_fields}
        check_keys(table, ["model", "file", *sorted(every_key)], where)
        raise InputError(f'{where}: the key "model" is missing. Choose from {", ".join(MODELS)}.')
    return check_model(table["model"], where)


def check_model(name: object, where: str) -> str:
    """Returns the one of MODELS that `name` spells, in any case, or is another tool's name for."""
    if isinstance(name, str):
        own = (model for model in MODELS if normalize_key(model) == normalize_key(name))
        if model := next(own, None) or model_named(name):
            return model
    raise InputError(f'{where}: unknown model "{name!s:.100}". {suggest(str(name), MODELS)}')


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
    if not lens.max_angle >= min(_MIN_ANGLE, math.radians(lens.fov or 360) / 2):
        raise InputError(
            f"{where}: these coefficients fold the picture back on itself at its very centre. "
            "Check them, or calibrate again."
        )
    return lens
