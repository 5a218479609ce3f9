"""How the target was observed, in words."""

import numpy as np

from emgp.fitting.result import Result
from emgp.summary.data import TrainingData, censoring
from emgp.summary.wording import counted, joined, number, percent


def how_observed(result: Result, data: TrainingData) -> dict[str, str]:
    """Whichever it has of bounds, censoring, exposure or trials, and known errors."""
    facts, y = {}, data.y
    for side, end in zip(("Lower", "Upper"), result.plan.target.bounds, strict=True):
        if np.isfinite(end):
            count = int((y.exact & (y.lower == end)).sum())
            facts[f"{side} bound"] = f"{number(end)}, with {counted(count, 'row')} on it"
    if kinds := censoring(y, data.support).items():
        facts["Censored rows"] = joined(
            [f"{rows.sum():,} {kind}-censored ({percent(rows.mean())})" for kind, rows in kinds]
        )
    sizes = f"{number(y.exposure.min())} to {number(y.exposure.max())}"
    if data.binomial:
        facts["Trials"] = f"{sizes}; the count is binomial"
    elif data.exposed:
        facts["Exposure"] = f"{sizes}; the mean count is in proportion to it"
    if data.y_se is not None:
        errors = f"{number(data.y_se.min())} to {number(data.y_se.max())}"
        facts["Standard errors"] = f"{errors}, beside the noise that is learnt"
    return facts
