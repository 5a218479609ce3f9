"""One self-contained page about a fitted model. Each of its sections has a module."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from emgp.errors import InputError
from emgp.plots.report import calibration, convergence, overview, predictions, regimes, relevance
from emgp.plots.report.fit import Fit
from emgp.plots.report.page import Page

__all__ = ["write_report"]


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    *,
    held_out: tuple[Any, Any] | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
    metrics: Mapping[str, Any] | None = None,
) -> None:
    """Write an HTML file that explains a fit. A file at `path` is replaced, all or nothing.

    Args:
        model: a fitted `EMGPRegressor` or `EMGPClassifier`.
        held_out: (X, y) that the fit has not seen. Without it, calibration is in-sample.
        title: the page's heading. By default it names the target.
        notes: shown at the top. If one has the word "simulated", every figure is marked so.
        metrics: further scores by name, which are listed as given.
    """
    if not hasattr(model, "training_data"):
        raise InputError(
            f"A report needs an EMGPRegressor or an EMGPClassifier, not a {type(model).__name__}. "
            "For a Pipeline, pass its last step."
        )
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {Path(path) / 'report.html'}.")
    fit = Fit.of(model)
    checked, checked_tile = calibration.section(fit, held_out)
    mixing, mixing_tile = convergence.section(fit)
    page = Page(
        title=title or f"A model of {fit.target.name}",
        notes=[notes] if isinstance(notes, str) else [str(note) for note in notes],
        tiles=[overview.tile(fit), regimes.tile(fit), checked_tile, mixing_tile],
        sections=[
            overview.section(fit, metrics),
            regimes.section(fit),
            relevance.section(fit),
            predictions.section(fit),
            checked,
            mixing,
        ],
    )
    page.write(Path(path))
