"""The exposures, trials and standard errors of rows that are predicted or scored."""

from typing import Any

from emgp._native import Floats
from emgp.errors import InputError
from emgp.fitting.predictor import Conditions
from emgp.fitting.row_values import (
    column_name,
    read_exposure,
    read_standard_errors,
    read_trials,
    read_weights,
    row_labels,
)
from emgp.model.target import Target
from emgp.tables.frames import as_frame
from emgp.tables.names import matches
from emgp.tables.pairing import check_index_order

_NEUTRAL = {
    "y_upper": "If every y is exact, pass y_upper=y.",
    "y_se": "If y has no error of measurement, pass y_se=0.",
    "exposure": "For a rate, pass exposure=1.",
    "trials": "For a chance, pass trials=1.",
}


def from_table(X: Any, argument: str, given: Any) -> Any:
    """The values of an argument that may name a column of `X`."""
    return as_frame(X)[column_name(X, given, argument)] if isinstance(given, str) else given


def _named_in_fit(target: Target, X: Any, argument: str) -> Any:
    """The column of `X` that `fit` was told holds an argument, if there is one."""
    name = dict(target.columns).get(argument)
    if name is not None and X is not None and matches(list(as_frame(X).columns), name):
        return from_table(X, argument, name)
    return None


def sizes_in(target: Target, X: Any) -> Any:
    """The exposures or trials of the rows of `X`, if it has their column."""
    return _named_in_fit(target, X, "trials" if target.binomial else "exposure")


def as_in_fit(target: Target, X: Any, argument: str, given: Any, verb: str) -> Any:
    """What is `given`, or else the column that `fit` was told of. None if it had none."""
    if given is not None or argument not in target.arguments:
        return from_table(X, argument, given)
    if (found := _named_in_fit(target, X, argument)) is not None:
        return found
    name = dict(target.columns).get(argument)
    remedy = f"Pass it, or keep the column {name!r} in X."
    if name is None:
        routing = ", or after sklearn.set_config(enable_metadata_routing=True)" * (verb == "scored")
        remedy = (
            f"Pass it. Cross-validation does so if fit is given it as a column's name{routing}."
        )
    raise InputError(
        f"The model was fitted with {argument} and is {verb} without it. {remedy} "
        + _NEUTRAL[argument]
    )


def counted_over(target: Target, X: Any, exposure: Any, trials: Any, verb: str = "asked") -> Any:
    """Whichever of the two the model has, as given or as a column of `X`. With neither, 1."""
    if exposure is not None and not target.exposed:
        raise InputError("This model was fitted without an exposure. Pass one to fit as well.")
    if trials is not None and not target.binomial:
        raise InputError("This model was fitted without trials. Pass them to fit as well.")
    argument, given = ("trials", trials) if target.binomial else ("exposure", exposure)
    found = as_in_fit(target, X, argument, given, verb)
    return 1 if found is None else found


def read_conditions(target: Target, X: Any, exposure: Any, trials: Any, y_se: Any) -> Conditions:
    """Those of the rows of `X`, from the arguments of `predict_distribution`."""
    check_index_order(X=X, exposure=exposure, trials=trials, y_se=y_se)
    over, sizes = counted_over(target, X, exposure, trials), None
    if target.binomial or target.exposed:
        sizes = (read_trials if target.binomial else read_exposure)(over, row_labels(X))
    if y_se is None:
        return Conditions(sizes)
    if not target.has_se:
        raise InputError(
            "This model was fitted without y_se, so its noise already includes any error of "
            "measurement. Pass y_se to fit as well, with 0 for exact values."
        )
    return Conditions(sizes, read_standard_errors(from_table(X, "y_se", y_se), row_labels(X)))


def refuse_for_several(**arguments: Any) -> None:
    """They would be ignored, since a model of several targets was fitted without them."""
    for name, given in arguments.items():
        if given is not None:
            raise InputError(f"{name} is for one target, and this model has several. Leave it out.")


def score_weights(X: Any, sample_weight: Any) -> Floats | None:
    """The checked weights (rows,) of rows that are scored, if there are any."""
    if sample_weight is None:
        return None
    check_index_order(X=X, sample_weight=sample_weight)
    return read_weights(from_table(X, "sample_weight", sample_weight), row_labels(X))
