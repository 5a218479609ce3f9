"""The regimes: how many there are, what sets each apart, and where each applies."""

import numpy as np

from emgp.plots import style
from emgp.plots.report import contrasts
from emgp.plots.report.fit import CENSORED, WIDTH, Fit, legend, sample, stack, stretches
from emgp.plots.report.page import Block, Cell, Picture, Section, Table, Text, Tile
from emgp.plots.report.wording import DASH, counted, percent

_SHOWN = len(style.PALETTE)
_FEW_ROWS = 5


def tile(fit: Fit) -> Tile:
    sizes = np.bincount(fit.labels)
    label = f"the largest with {percent(sizes[0] / sizes.sum())} of the rows"
    label = label if fit.regimes > 1 else "for all the rows"
    unsure = fit.model.convergence().regimes_sure is False
    return Tile(
        "regimes", counted(fit.regimes, "regime"), label + "; the number is unsure" * unsure
    )


def section(fit: Fit) -> Section:
    blocks: list[Block] = [Text(_how_many(fit)), _table(fit)]
    if fit.regimes > 1:
        blocks.append(_picture(fit))
    return Section("regimes", "Regimes", blocks)


def _how_many(fit: Fit) -> str:
    counts = fit.model.trace_["k_y"][:, fit.model.burn_in_ :].astype(int).ravel()
    low, high = np.quantile(counts, [0.025, 0.975], method="nearest")
    found = (
        f"The division of the rows that best sums up the posterior has {fit.regimes} regimes."
        if fit.regimes > 1
        else "The posterior is best summed up by a single regime: one curve serves all the rows."
    )
    doubt = (
        f"At least 95% of the draws have {low}."
        if low == high
        else f"Single draws have from {low} to {high} (95% of them), counting even the smallest."
    )
    return f"{found} {doubt} Predictions average over the draws, and do not rest on this division."


def _table(fit: Fit) -> Table:
    partitions = fit.model.partitions()
    partitions = partitions[sample(len(partitions), 200)]
    rows: list[list[str | Cell | list[str]]] = []
    for label in range(min(fit.regimes, _SHOWN)):
        inside = fit.labels == label
        rows.append(
            [
                Cell(f"Regime {label}", swatch=style.cluster_colour(label)),
                _size(inside),
                _typical(fit, inside),
                _cohesion(partitions[:, inside]),
                _apart(fit, inside),
            ]
        )
    if (rest := fit.labels >= _SHOWN).any():
        others = Cell(f"{fit.regimes - _SHOWN} more", swatch=style.OTHER)
        sizes = np.bincount(fit.labels)[_SHOWN:]
        each = " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes.min(), sizes.max())))
        rows.append([others, _size(rest), _typical(fit, rest), DASH, f"Rows in each: {each}"])
    return Table(
        ["Regime", "Rows", fit.drawn.name, "Cohesion", "What sets it apart"],
        rows,
        f"A range holds the middle {contrasts.MOSTLY:.0%} of the rows. Cohesion is the posterior "
        "probability that two of a regime's rows belong together: where it is low, the regime's "
        "borders are in doubt. The differences describe the rows, and need not be causes."
        + " A censored row counts at the end of its range that is known."
        * fit.censored,
    )


def _size(inside: np.ndarray) -> Cell:
    return Cell(f"{inside.sum():,} ({percent(inside.mean())})")


def _typical(fit: Fit, inside: np.ndarray) -> str:
    values = fit.drawn.values[inside]
    if fit.kind != "categorical":
        return fit.drawn.between(values, contrasts.MOSTLY)
    counts = np.bincount(values.astype(int))
    return f"{percent(counts.max() / len(values))} {fit.target.show(float(counts.argmax()))}"


def _cohesion(partitions: np.ndarray) -> str:
    """The share of pairs of these rows (draws, rows) that are together in a draw."""
    size = partitions.shape[1]
    if size < 2:
        return DASH
    counts = (np.bincount(labels) for labels in partitions)
    return percent(float(np.mean([n @ (n - 1) for n in counts])) / (size * (size - 1)))


def _apart(fit: Fit, inside: np.ndarray) -> list[str]:
    if inside.all():
        return [DASH]
    if inside.sum() < _FEW_ROWS:
        return ["Too few rows to say: they may be outliers"]
    return contrasts.set_apart(fit.inputs, inside) or [
        "No single input: it differs in its curve or its noise, or in several inputs together"
    ]


def _picture(fit: Fit) -> Picture:
    shown = min(fit.regimes, _SHOWN)
    groups = [fit.labels == label for label in range(min(shown, 4))]
    sizes = np.array(
        [sum(g.mean() * contrasts.contrast(v, g).size for g in groups) for v in fit.inputs]
    )
    scores = sizes * (0.25 + fit.model.input_relevance_["gate"].to_numpy())
    chosen = [j for j in fit.leading(scores, 3) if scores[j] >= scores.max() / 5] or [0]
    grids = [fit.inputs[j].grid(30 if fit.large else 60) for j in chosen]
    chances = fit.model.predict_allocation(fit.along(chosen, grids))
    chances = np.column_stack([chances[:, :shown], chances[:, shown:].sum(1)])
    colours = [*style.cluster_colours(range(shown)), style.OTHER]
    size = (min(WIDTH, 7.5 * len(chosen)), 4.8)
    figure, axes = style.new_figure(
        2, len(chosen), size=size, sharex="col", sharey="row", height_ratios=[2.4, 1]
    )
    for (top, bottom), j, grid, rows in zip(axes.T, chosen, grids, stretches(grids), strict=True):
        fit.scatter(top, fit.inputs[j], by_regime=True)
        stack(bottom, fit.inputs[j], grid, chances[rows], colours)
    fit.drawn.label(axes[0, 0], "y", margin=0.05)
    axes[1, 0].set_ylabel("Chance of regime")
    figure.align_ylabels()
    names = [*(f"Regime {label}" for label in range(shown)), "Another, or a new one"]
    legend(figure, names, colours, style.MARKERS[:shown] + "o")
    return Picture(
        figure,
        "Where each regime applies",
        "Above are the rows, coloured by regime, against the inputs that separate the regimes "
        "best. Below is the chance that each regime applies to a new row of which only that input "
        "is known. Where colours share the height, the outcome can go more than one way."
        + f" {CENSORED}"
        * fit.censored,
    )
