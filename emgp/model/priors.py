"""The priors that a user can set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emgp._registry import Stored
from emgp.errors import InputError
from emgp.experts.priors import Gamma, LogNormal, Normal
from emgp.inputs import InputModel

Positive = LogNormal | Gamma


@dataclass(frozen=True)
class _DefaultGamma(Gamma, tag="default gamma"):
    """A prior that was left alone, which a fit may replace. It equals none that a user gives."""


_USUAL = _DefaultGamma(1.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Priors(Stored, tag="priors"):
    """Whatever is left as None keeps its default, whose centre the experts learn together.

    Attributes:
        mean: of an expert's curve.
        noise: an expert's noise variance.
        magnitude: the variance of an expert's curve.
        lengthscale: one prior for all inputs, a sequence with one for each, or a mapping from
            names or positions. An input with a prior of its own is never switched off.
        inputs: each input's model within an x-cluster, given in any of the same three ways.
        y_concentration: how readily new regimes form. Left alone, it is Gamma(1, 5) with input
            selection, and then a classifier's is Gamma(1, 100).
        x_concentration: how readily new x-clusters form within a regime.
        standardise: whether the priors speak of standardised data. If not, the model is fitted
            in the data's own units, with no warp and no noise floor.
    """

    mean: Normal | None = None
    noise: Positive | None = None
    magnitude: Positive | None = None
    lengthscale: Positive | Sequence[Positive | None] | Mapping[Any, Positive] | None = None
    inputs: InputModel | Sequence[InputModel | None] | Mapping[Any, InputModel] | None = None
    y_concentration: Gamma = _USUAL
    x_concentration: Gamma = Gamma(1.0, 1.0)  # noqa: RUF009
    standardise: bool = True

    def __post_init__(self) -> None:
        positive = (LogNormal, Gamma)
        _require("mean", self.mean, Normal)
        _require("noise", self.noise, *positive)
        _require("magnitude", self.magnitude, *positive)
        for name in ("y_concentration", "x_concentration"):
            _require(name, getattr(self, name) or 0, Gamma)
        for name, kinds in (("lengthscale", positive), ("inputs", (InputModel,))):
            given = getattr(self, name)
            given = list(given.values()) if isinstance(given, Mapping) else given
            for prior in given if isinstance(given, list | tuple) else [given]:
                _require(name, prior, *kinds)

    @property
    def y_concentration_is_default(self) -> bool:
        return isinstance(self.y_concentration, _DefaultGamma)

    def for_each(self, field: str, names: Sequence[Any]) -> list[Any]:
        """`lengthscale` or `inputs`, with an entry or None for each of the inputs."""
        given = getattr(self, field)
        if isinstance(given, Mapping):
            positions = {key: d for d, name in enumerate(names) for key in (d, name)}
            if unknown := [key for key in given if key not in positions]:
                raise InputError(
                    f"priors.{field} names {unknown[0]!r}, which is not an input. "
                    f"The inputs are {list(names)}."
                )
            placed = {positions[key]: prior for key, prior in given.items()}
            return [placed.get(d) for d in range(len(names))]
        if not isinstance(given, Sequence):
            return [given] * len(names)
        if len(given) != len(names):
            raise InputError(
                f"priors.{field} has {len(given)} entries for {len(names)} inputs. "
                "Give one for each, or a mapping from names to priors."
            )
        return list(given)


def _require(name: str, prior: Any, *kinds: type) -> None:
    if prior is not None and not isinstance(prior, kinds):
        allowed = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"priors.{name} takes emgp's {allowed}, not {prior!r}.")
