"""Whether the predictions are as sure as they should be, on held-out rows or the fitted ones."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from emgp._native import Floats, Ints
from emgp.errors import InputError
from emgp.plots import style
from emgp.plots.report.fit import WIDTH, Fit, positions, sample
from emgp.plots.report.page import Block, Facts, Picture, Section, Table, Text, Tile
from emgp.plots.report.variable import Variable, uniforms
from emgp.plots.report.wording import DASH, counted, number, percent
from emgp.tables.frames import as_frame

_MOST_ROWS = {"in-sample": 300, "held-out": 2000}
_LEVELS = np.array([0.5, 0.8, 0.95])


def section(fit: Fit, held_out: tuple[Any, Any] | None) -> tuple[Section, Tile]:
    basis = "in-sample" if held_out is None else "held-out"
    X, y = (fit.frame, fit.target.values) if held_out is None else _checked(fit, held_out)
    usable = np.flatnonzero(np.isfinite(y))
    if not len(usable):
        raise InputError("No held-out row has a target that the model knows. Check held_out's y.")
    rows = usable[sample(len(usable), _MOST_ROWS[basis])]
    which = f"a random {len(rows):,} of the " * (len(rows) < len(usable))
    which = (which or "the ") + counted(len(usable), "row")
    lead = f"Held-out: checked on {which} that the fit never saw."
    if held_out is None:
        lead = (
            f"In-sample: checked on {which} that the model was fitted to, which flatters it. For "
            "an honest check hold rows out, with emgp fit --holdout 0.2, or held_out in Python."
        )
    if len(usable) < len(y):
        lead += (
            f" Left out for a missing or unknown target: {counted(len(y) - len(usable), 'row')}."
        )
    check = _classes if fit.kind == "categorical" else _intervals
    blocks, tile = check(fit, X.iloc[rows], y[rows], basis)
    return Section("calibration", f"Calibration ({basis})", [Text(lead), *blocks]), tile


def _checked(fit: Fit, held_out: tuple[Any, Any]) -> tuple[pd.DataFrame, Floats]:
    if not isinstance(held_out, tuple | list) or len(held_out) != 2:
        raise InputError("held_out must be a pair (X, y).")
    X, y = as_frame(held_out[0]), pd.Series(np.asarray(held_out[1], dtype=object).ravel())
    if len(X) != len(y):
        raise InputError(f"held_out has {len(X)} rows and {len(y)} targets. Pass one for each row.")
    try:
        return X, positions(fit.target.column, y.where(y.notna(), np.nan))
    except (TypeError, ValueError):
        raise InputError("The y of held_out must be numbers, as the model's target is.") from None


def _intervals(fit: Fit, X: pd.DataFrame, y: Floats, basis: str) -> tuple[list[Block], Tile]:
    column, distribution = fit.target.column, fit.model.predict_distribution(X)
    q = np.r_[0.5, (1 - _LEVELS) / 2, (1 + _LEVELS) / 2][:, None]
    found = np.array([positions(column, values) for values in distribution.quantile(q)])
    median, lower, upper = found[0], found[1:4], found[4:]
    covered = (lower <= y) & (y <= upper)
    observed = column.decode(y)
    log_prob, ranks = distribution.log_prob(observed), distribution.cdf(observed)
    if distribution.discrete:  # the randomised transform, which is uniform if the model is right
        ranks = ranks - uniforms(2, len(y)) * np.exp(log_prob)

    figure, ((left, right),) = style.new_figure(1, 2, size=(WIDTH, 3.6))
    both = Variable(column, np.r_[y, median])
    down, across = np.split(both.jittered(0), 2)
    left.axline((0, 0), slope=1, color=style.OTHER, linewidth=1)
    left.vlines(across, lower[2], upper[2], color=style.ACCENT, alpha=0.15, linewidth=1)
    for rows, colour, marker in ((covered[2], style.ACCENT, "o"), (~covered[2], "#d55e00", "X")):
        left.scatter(across[rows], down[rows], 16, colour, marker=marker, linewidths=0, zorder=3)
    both.label(left, "x", margin=0.06)
    both.label(left, "y", margin=0.06)
    left.set(xlabel="Predicted median", ylabel=f"Observed {style.literal(column.name, 26)}")
    bins = 10 if len(y) >= 50 else 5
    right.axhspan(*binom.interval(0.95, len(y), 1 / bins), color=style.RULE, linewidth=0)
    right.hist(ranks.clip(0, 1), bins, range=(0, 1), color=style.ACCENT, alpha=0.7, rwidth=0.92)
    right.axhline(len(y) / bins, color=style.INK, linewidth=0.8, linestyle="--")
    right.set(xlim=(0, 1), xlabel="Place of the observation in its prediction (PIT)", ylabel="Rows")
    right.yaxis.get_major_locator().set_params(integer=True)

    unit = " levels" * column.has_levels
    table = [
        [percent(level), percent(hits.mean()), _by_chance(len(y), level), number(width) + unit]
        for level, hits, width in zip(_LEVELS, covered, np.median(upper - lower, 1), strict=True)
    ]
    steps = " An interval of a discrete target holds more than it claims." * distribution.discrete
    blocks: list[Block] = [
        Picture(
            figure,
            f"Predictions against observations ({basis})",
            "On the left, each row has its 95% interval, and is a cross if it falls outside; about "
            "one in twenty should. On the right, the bars of a calibrated model are level, and "
            "mostly end in the grey band. A U means intervals that are too narrow, a hump means "
            "too wide, and a slope means a bias.",
        ),
        Table(
            ["Equal-tailed interval", "Rows inside it", "Expected if calibrated", "Median width"],
            table,
            f"Fewer rows inside than expected means that the model is too sure of itself.{steps}",
            numeric=[1, 2, 3],
        ),
        Facts(
            [
                (
                    "Mean absolute error",
                    f"{number(np.abs(y - median).mean())}{unit}, of the median",
                ),
                ("Negative log score", f"{number(-log_prob.mean())} a row; lower is better"),
            ]
        ),
    ]
    short = covered[2].sum() < binom.ppf(0.01, len(y), _LEVELS[2])
    label = f"of rows are inside their 95% interval ({basis})"
    return blocks, Tile("calibration", percent(covered[2].mean()), label, bool(short))


def _by_chance(rows: int, level: float) -> str:
    return " to ".join(percent(end / rows) for end in binom.interval(0.95, rows, level))


def _classes(fit: Fit, X: pd.DataFrame, y: Floats, basis: str) -> tuple[list[Block], Tile]:
    chances, truth = fit.model.predict_proba(X), y.astype(int)
    guess, classes = chances.argmax(1), np.arange(chances.shape[1])
    happened = truth[:, None] == classes
    scored = slice(1, None) if len(classes) == 2 else slice(None)
    stated, seen = chances[:, scored].ravel(), happened[:, scored].ravel()
    borders = np.linspace(0, 1, 11 if len(y) >= 200 else 6)[1:-1]
    bins = np.unique(np.digitize(stated, borders), return_inverse=True)[1]
    counts = np.bincount(bins)
    claimed, share = np.bincount(bins, stated) / counts, np.bincount(bins, seen) / counts
    low, high = np.array(binom.interval(0.95, counts, claimed.clip(1e-9, 1 - 1e-9))) / counts

    figure, ((left, right),) = style.new_figure(1, 2, size=(WIDTH, 3.6))
    left.plot([0, 1], [0, 1], color=style.OTHER, linewidth=1)
    left.vlines(claimed, low, high, color=style.RULE, linewidth=9, zorder=1)
    left.plot(claimed, share, "o-", color=style.ACCENT, linewidth=1.2, markersize=5)
    of = f" of {style.literal(fit.target.show(1), 22)}" * (len(classes) == 2)
    left.set(xlabel=f"Predicted probability{of}", ylabel="Share that came true")
    right.hist(chances[happened], 10, range=(0, 1), color=style.ACCENT, alpha=0.7, rwidth=0.92)
    right.set(xlim=(0, 1), xlabel="Probability given to the true class", ylabel="Rows")
    right.yaxis.get_major_locator().set_params(integer=True)

    usual = np.bincount(fit.target.values.astype(int)).argmax()
    right_share, by_default = percent((guess == truth).mean()), percent((truth == usual).mean())
    loss = -np.log(chances[happened].clip(1e-300)).mean()
    blocks: list[Block] = [
        Picture(
            figure,
            f"Probabilities against outcomes ({basis})",
            "On the left, predictions of about the same probability are grouped. The points of a "
            "calibrated model lie near the diagonal, mostly within the grey bars. On the right, "
            "rows near 0 are those that took the model by surprise.",
        ),
        Table(
            ["True class", "Rows", "Predicted rightly", "Most often mistaken for"],
            [_class_row(fit.target, code, guess[truth == code]) for code in np.unique(truth)],
            "The prediction is the likeliest class, so a rare class can have well calibrated "
            "probabilities and yet seldom be predicted.",
            numeric=[1, 2],
        ),
        Facts(
            [
                ("Accuracy", f"{right_share}, against {by_default} for the commonest class"),
                ("Negative log score", f"{number(loss)} a row; lower is better"),
            ]
        ),
    ]
    return blocks, Tile("calibration", right_share, f"of rows are classed rightly ({basis})")


def _class_row(target: Variable, code: int, guesses: Ints) -> list[str]:
    wrong = guesses[guesses != code]
    mistake = target.show(float(np.bincount(wrong).argmax())) if len(wrong) else DASH
    return [target.show(code), f"{len(guesses):,}", percent((guesses == code).mean()), mistake]
