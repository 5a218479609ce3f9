"""A treatment's estimate and 95% interval beside the usual method's, over simulated studies."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from emgp import ConvergenceWarning

from .designs import DESIGNS
from .tools import Row, Setup

_LARGE_ROWS, _FEWER_LARGE_SETS = 3000, 10
_TARGETS = "mean within 0.1; covers no less than 0.08 below; detects 0.85 as many; width 1.2"


def one_set(design: str, seed: int, rows: int | None = None, **parameters: Any) -> pd.DataFrame:
    """A row for emgp and one for the usual method. The `estimate` is over the true effect."""
    rng = np.random.default_rng([seed, list(DESIGNS).index(design)])
    study = DESIGNS[design](rng) if rows is None else DESIGNS[design](rng, rows)
    model = study.model.set_params(random_state=seed, n_jobs=1, **parameters)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(study.X, study.y, **study.fit_arguments)
    ours = model.contrast("arm", 1, 0, by=study.by).to_frame().iloc[-1]
    found = np.array([ours[["estimate", "lower", "upper"]], study.usual], dtype=float) / study.truth
    lower, upper = np.sort(found[:, 1:]).T
    columns = {
        "estimate": found[:, 0],
        "covers": (lower <= 1) & (upper >= 1),
        "detects": lower > 0,
        "width": upper - lower,
    }
    return pd.DataFrame(columns, index=pd.Index(["emgp", "usual"], name="method"))


def summary_row(case: str, found: pd.DataFrame) -> Row:
    """From the rows of many `one_set`s."""
    ours, usual = (found.loc[[method]].mean() for method in ("emgp", "usual"))
    pairs = [f"{name} {ours[name]:.2f} ({usual[name]:.2f})" for name in found.columns[:-1]]
    words = ", ".join([*pairs, f"width {ours['width'] / usual['width']:.2f}"])
    return Row(f"{case}, {len(found) // 2} sets (the usual method)", words, _TARGETS)


def coverage(setup: Setup) -> Iterator[Row]:
    """Default fits at each design's own size, and then fewer of 3,000 rows."""
    sizes = (None, setup.sets), (setup.rows(_LARGE_ROWS), setup.sets // _FEWER_LARGE_SETS)
    for rows, sets in sizes:
        found, size = [], f" of {rows:,} rows" if rows else ""
        for design in DESIGNS if sets else ():
            found.append(
                pd.concat(one_set(design, s, rows, **setup.parameters) for s in range(sets))
            )
            yield summary_row(design + size, found[-1])
        if found:
            yield summary_row("all" + size, pd.concat(found))._replace(target="covers 0.93 to 0.98")
