"""A fitted model and its data, in the form that the sections need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emgp._native import Floats, Ints
from emgp.plots import style
from emgp.plots.report.variable import Variable
from emgp.tables import Column

WIDTH = 9.9  # inches, which fill the page
_MOST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Fit:
    """`kind` is "continuous", "ordinal", "count" or "categorical"."""

    model: Any
    kind: str
    frame: pd.DataFrame
    inputs: list[Variable]
    target: Variable

    @classmethod
    def of(cls, model: Any) -> "Fit":
        frame, y = model.training_data()
        inputs = [Variable(c, c.encode(frame.iloc[:, j])) for j, c in enumerate(model.columns_)]
        target = model._fitted.plan.target
        if target.labels is not None:
            kind = "categorical" if target.kind == "categorical" else "ordered"
            column = Column(target.name, kind, tuple(target.labels.tolist()))
        else:
            whole = target.kind != "continuous" and not (y % 1).any()
            column = Column(target.name, "count" if whole else "continuous")
        return cls(model, target.kind, frame, inputs, Variable(column, positions(column, y)))

    @property
    def labels(self) -> Ints:
        return self.model.labels_

    @property
    def regimes(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def chains(self) -> int:
        return len(self.model.trace_["k_y"])

    def leading(self, scores: Floats, most: int) -> list[int]:
        """Up to `most` inputs that vary, from the highest of `scores` (inputs,) down."""
        varying = [j for j in np.argsort(-scores, kind="stable") if self.inputs[j].varies]
        return [int(j) for j in varying[:most]] or [0]

    def along(self, chosen: Sequence[int], grids: Sequence[Floats]) -> pd.DataFrame:
        """Rows in which each chosen input in turn runs over its grid, and all others are absent."""
        table = np.full((sum(map(len, grids)), len(self.inputs)), np.nan)
        for j, grid, rows in zip(chosen, grids, stretches(grids), strict=True):
            table[rows, j] = grid
        pairs = zip(self.inputs, table.T, strict=True)
        return pd.DataFrame({v.name: v.column.decode(values) for v, values in pairs})

    def scatter(self, ax: Axes, variable: Variable, *, by_regime: bool) -> None:
        """The training rows: the target against one input."""
        rows = sample(len(self.labels), _MOST_POINTS)
        x, y = variable.jittered(0)[rows], self.target.jittered(1)[rows]
        size = float(np.clip(250 / np.sqrt(len(rows)), 5, 28))
        if not by_regime:
            ax.scatter(x, y, s=size / 2, color=style.INK, alpha=0.6, linewidths=0, zorder=3)
            return
        groups = np.minimum(self.labels[rows], len(style.PALETTE))
        for group in np.unique(groups):
            colour, marker = style.cluster_colour(group), style.cluster_marker(group)
            own = groups == group
            ax.scatter(x[own], y[own], s=size, color=colour, marker=marker, alpha=0.8, linewidths=0)


def positions(column: Column, y: Any) -> Floats:
    """Values of the target (rows,) as numbers: an unknown class or level is NaN."""
    if not column.has_levels:
        return np.asarray(y, dtype=float)
    return column.encode(pd.Series(np.asarray(y, dtype=object)))


def sample(rows: int, most: int) -> Ints:
    """All of `rows`, or the same random `most` of them each time, in order."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:most])


def stretches(grids: Sequence[Floats]) -> list[slice]:
    """Where each grid lies among the rows of `Fit.along`."""
    ends = np.cumsum([len(grid) for grid in grids])
    return [slice(end - len(grid), end) for end, grid in zip(ends, grids, strict=True)]


def legend(figure: Figure, names: Sequence[str], colours: Sequence[str], markers: str) -> None:
    """A key above the figure."""
    keys = zip(colours, markers, strict=False)
    figure.legend(
        [Line2D([], [], color=colour, marker=marker, linestyle="") for colour, marker in keys],
        [style.literal(name, 22) for name in names],
        loc="outside upper center",
        ncols=min(len(names), 5),
        frameon=False,
        fontsize=9,
        labelcolor=style.INK,
        handletextpad=0.1,
    )


def stack(ax: Axes, variable: Variable, grid: Floats, shares: Floats, colours: list[str]) -> None:
    """Probabilities (grid, groups) that sum to one, piled up along an input."""
    if variable.barred(grid):
        width = variable.bar_width
        for share, top, colour in zip(shares.T, shares.cumsum(1).T, colours, strict=True):
            ax.bar(grid, share, width, top - share, color=colour, alpha=0.85, linewidth=0)
    else:
        ax.stackplot(grid, shares.T, colors=colours, alpha=0.85, edgecolor="white", linewidth=0.5)
    variable.label(ax, "x")
    ax.set_ylim(0, 1)
    ax.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
