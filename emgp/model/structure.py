"""The optional parts of the default model."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Real

import numpy as np

from emgp._registry import Stored
from emgp.errors import InputError, require_whole


@dataclass(frozen=True, kw_only=True)
class Structure(Stored, tag="structure"):
    """Which optional parts a fit may use. A field left as None takes the model's default.

    Every part is on by default. With `select_inputs=False`, only the transforms and the rounding
    are, and `bounded_tails` if y can grow faster than its latent. A fitted estimator's `structure_`
    says which parts it used: one that its table had no place for, such as `seasons` without a date,
    is False there.

    Attributes:
        linear: a slope for each numeric input and an effect for each level of a category, in the
            mean that all experts share.
        fixed_effects: whether those slopes and effects are left unshrunk, as far as the table has
            the rows for them, and always for the input of a contrast. It needs `linear`.
        smooth: a smooth curve for each numeric input, in the shared mean.
        interactions: a surface for a pair of inputs, or a curve for each level of a category, in
            the shared mean, for up to four pairs. It needs `smooth`.
        steps: change points along numeric inputs, in the shared mean.
        seasons: yearly, weekly and daily harmonics for each date, in the shared mean.
        informative_missing: whether an input whose being missing predicts y gets an indicator of
            that. With False, every NaN is marginalised out.
        noise_slopes: whether each expert's log noise variance is a sparse regression on the inputs.
        group_noise: whether each group of the first factor has its own noise variance, for a
            continuous y.
        directions: how many linear combinations of the inputs each expert's kernel learns, beside
            the inputs themselves. 0 or False for none.
        transform_inputs: whether the kernel sees the square root or logarithm of a skewed input.
        transform_target: whether a continuous y may be modelled through a power or logarithm.
        rounding: whether values of y that heap on round numbers are read as rounded to them. A
            number declares the step, and True looks for one.
        point_masses: whether a pile of rows at y's least or greatest value is taken for a bound
            with a mass of its own, as if `bounds` had declared it.
        bounded_tails: whether a regime that the data have hardly seen predicts around the fitted
            regimes, and not from its prior.
        logistic_gate: whether the chances of the regimes at a new row are corrected by a logistic
            regression on the inputs, where that tells the training rows' regimes apart better.
    """

    linear: bool | None = None
    smooth: bool | None = None
    steps: bool | None = None
    seasons: bool | None = None
    informative_missing: bool | None = None
    noise_slopes: bool | None = None
    directions: int | None = None
    transform_inputs: bool | None = None
    transform_target: bool | None = None
    rounding: bool | float | None = None
    point_masses: bool | None = None
    bounded_tails: bool | None = None
    group_noise: bool | None = None
    logistic_gate: bool | None = None
    interactions: bool | None = None
    fixed_effects: bool | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None or isinstance(value, bool | np.bool_):
                continue
            if name == "directions":
                require_whole("structure.directions", value, 0)
            elif name != "rounding":
                raise InputError(f"structure.{name} must be True, False or None, not {value!r}.")
            elif not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(
                    f"structure.rounding must be True, False or a positive step, not {value!r}."
                )

    def with_defaults(self, select_inputs: bool) -> "Structure":
        """The same, with the model's default in each field that was None."""
        defaults = _DEFAULT if select_inputs else _PAPER
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.directions is True:
            given["directions"] = _DEFAULT.directions
        return replace(defaults, **given)

    @classmethod
    def none(cls) -> "Structure":
        """With every part off."""
        return cls(**dict.fromkeys((field.name for field in fields(cls)), False))


_DEFAULT = replace(Structure(**dict.fromkeys(vars(Structure()), True)), directions=2)
_PAPER = replace(
    Structure.none(),
    transform_inputs=True,
    transform_target=True,
    rounding=True,
    bounded_tails=None,  # which the output then settles
)
