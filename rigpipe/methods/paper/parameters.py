"""Defines the published method's parameters, their limits and their presets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias, get_args

from rigpipe.core.errors import InputError
from rigpipe.core.settings import as_choice, check_keys, suggest

Fidelity: TypeAlias = Literal["previous", "interpolated"]
_PUBLISHED_NOISE = 15 / 255


@dataclass(frozen=True)
class PaperParameters:
    """Holds the parameters of Algorithm 1. Raises InputError for one that is out of range."""

    mu: float = 1.0  # weight of the graph prior, equation 1
    iterations: int = 8  # solves; the graph is reweighted between them
    sigma_w_first: float = 0.035  # equation 3, for the graph from the Bayer gradients
    sigma_w: float = 0.028  # equation 3, for each reweighting
    sigma_v: float = 6.0  # equation 9, in square sensor pixels
    size: int = 32  # side of a patch
    stride: int = 28
    window: int = 6  # side of the neighbourhood that holds the Bayer pairs, in sensor pixels
    fidelity: Fidelity = "previous"  # what each solve stays near: the last solution, or always Hy
    tolerance: float = 1e-4  # root mean square residual at which conjugate gradients stop

    def __post_init__(self) -> None:
        self._require("mu", Real, 0, 1000)
        for name in "sigma_w_first", "sigma_w", "sigma_v":
            self._require(name, Real, 1e-6, 1e6)
        self._require("tolerance", Real, 1e-9, 1)
        self._require("iterations", Integral, 0, 1000)
        self._require("size", Integral, 2, 128)
        self._require("stride", Integral, math.ceil(self.size / 4), self.size)
        self._require("window", Integral, 4, 16)
        if self.window % 2:
            raise InputError(f"Paper: window = {self.window} should be even: whole Bayer cells.")
        if self.fidelity not in get_args(Fidelity):
            choices = " or ".join(map(repr, get_args(Fidelity)))
            raise InputError(f"Paper: fidelity = {self.fidelity!r} should be {choices}.")

    @classmethod
    def in_house(cls, **changes: Any) -> Self:
        """Returns the paper's settings for the York images."""
        return cls(**changes)

    @classmethod
    def multi_fov(cls, **changes: Any) -> Self:
        """Returns the paper's settings for the Multi-FoV images, which smooth less."""
        return replace(cls(iterations=5, sigma_w_first=0.01, sigma_w=0.02, sigma_v=1.5), **changes)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], where: str) -> Self:
        """Reads a rig file's [paper] table. `where` starts any error."""
        changes, presets = dict(table), {"in-house": cls.in_house, "multi-fov": cls.multi_fov}
        preset = as_choice(str(changes.pop("preset", "in-house")), presets)
        if "fidelity" in changes:
            changes["fidelity"] = as_choice(str(changes["fidelity"]), get_args(Fidelity))
        if preset not in presets:
            raise InputError(f'{where}: no preset is named "{preset}". {suggest(preset, presets)}')
        check_keys(table, ["preset", *(field.name for field in fields(cls))], where)
        try:
            return presets[preset](**changes)
        except InputError as error:
            raise InputError(f"{where}: {str(error).removeprefix('Paper: ')}") from None

    def for_noise(self, sigma: float) -> Self:
        """Scales σ_w and μ from the paper's noise to this, unless σ_w is not a preset's."""
        presets = [
            (each.sigma_w_first, each.sigma_w) for each in (self.in_house(), self.multi_fov())
        ]
        if (self.sigma_w_first, self.sigma_w) not in presets:
            return self
        scale = min(max(sigma / _PUBLISHED_NOISE, 1e-3), 1e3)
        mu = self.mu * min(scale, 1) ** 3  # with σ_w alone, faint texture would still be lost
        return replace(
            self, mu=mu, sigma_w_first=self.sigma_w_first * scale, sigma_w=self.sigma_w * scale
        )

    def _require(self, name: str, kind: type, low: float, high: float) -> None:
        value: Any = getattr(self, name)
        typed = isinstance(value, kind) and not isinstance(value, bool)
        if not (typed and low <= value <= high):
            noun = "a whole number" if kind is Integral else "a number"
            raise InputError(f"Paper: {name} = {value!r} should be {noun} from {low} to {high}.")
        object.__setattr__(self, name, int(value) if kind is Integral else float(value))
