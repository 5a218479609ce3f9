"""Whether the sampler has run for long enough."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from emgp.plots import style
from emgp.plots.report.fit import WIDTH, Fit
from emgp.plots.report.page import Picture, Section, Table, Text, Tile
from emgp.plots.report.wording import DASH, counted, number
from emgp.posterior.diagnostics import RHAT_LIMIT

_NAMES = {
    "log_posterior": "Log posterior",
    "leave_one_out": "Leave-one-out score",
    "k_y": "Regimes (y-clusters)",
    "k_x": "x-clusters",
    "y_concentration": "Concentration of the regimes",
    "x_concentration": "Concentration of the x-clusters",
}
_DRAWN = ("log_posterior", "leave_one_out", "k_y")
_FEWEST_SWEEPS, _ENOUGH_DRAWS, _MOST_POINTS = 50, 100, 1500


def section(fit: Fit) -> tuple[Section, Tile]:
    table = fit.model.diagnostics()
    rows = [
        [
            _NAMES.get(name, name),
            number(row["mean"]),
            DASH if np.isnan(row["r_hat"]) else f"{min(row['r_hat'], 99):.2f}",
            DASH if np.isnan(row["ess"]) else f"{row['ess']:,.0f}",
        ]
        for name, row in table.iterrows()
    ]
    reading = (
        f"R-hat compares {'the chains' if fit.chains > 1 else 'the two halves of the chain'}: near "
        f"1 is good, and above {RHAT_LIMIT} they disagree. The effective draws are the number of "
        "independent draws that would say as much; a hundred is enough for a mean. A dash marks a "
        "quantity that never changed, or too short a run."
    )
    verdict, tile = _verdict(fit, table["ess"].min())
    figures = Table(["Quantity", "Mean", "R-hat", "Effective draws"], rows, reading, [1, 2, 3])
    return Section("convergence", "Convergence", [verdict, _traces(fit), figures]), tile


def _verdict(fit: Fit, fewest_draws: float) -> tuple[Text, Tile]:
    kept = fit.model.n_sweeps_ - fit.model.burn_in_
    if kept < _FEWEST_SWEEPS:
        words = (
            f"With {counted(kept, 'sweep')} after burn-in, the run is too short to tell whether it "
            "has converged. Run more sweeps before relying on anything here."
        )
        return Text(words, True), Tile(
            "convergence", "Too short", "a run to judge convergence", True
        )
    who = "the chains" if fit.chains > 1 else "the halves of the one chain"
    if warning := fit.model.convergence_warning():
        return Text(warning, True), Tile("convergence", "Run longer", f"as {who} disagree", True)
    words = (
        f"{who.capitalize()} agree on the log posterior, on how well they predict and on the "
        "number of regimes."
    )
    if fewest_draws < _ENOUGH_DRAWS:
        words += (
            f" Some quantities have only {fewest_draws:.0f} effective draws, so a longer run would "
            "make the probabilities on this page more precise."
        )
    if fit.chains == 1:
        words += (
            " One chain cannot reveal an answer that it never visited: several are a firmer test."
        )
    return Text(words), Tile("convergence", "Steady", f"as {who} agree")


def _traces(fit: Fit) -> Picture:
    sweeps, burn_in = fit.model.n_sweeps_, fit.model.burn_in_
    drawn = np.arange(0, sweeps, -(-sweeps // _MOST_POINTS))
    figure, axes = style.new_figure(1, len(_DRAWN), size=(WIDTH, 2.6))
    for ax, name in zip(axes[0], _DRAWN, strict=True):
        trace = fit.model.trace_[name]
        ax.axvspan(0, burn_in + 0.5, color="#f0f2f5", linewidth=0)
        for chain, values in enumerate(trace):
            colour = style.cluster_colour(chain)
            ax.plot(drawn + 1, values[drawn], color=colour, linewidth=0.8, alpha=0.8)
        kept = trace[:, burn_in:][np.isfinite(trace[:, burn_in:])]
        if len(kept):  # the start of burn-in is far off, and would flatten the rest
            room = max(0.4 * np.ptp(kept), 1.0 if name == "k_y" else 1e-6 * (1 + abs(kept[0])))
            ax.set_ylim(
                max(kept.min() - room, 0.5 if name == "k_y" else -np.inf), kept.max() + room
            )
        ax.set(xlim=(0, sweeps), xlabel="Sweep", ylabel=_NAMES[name])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=name == "k_y", steps=[1, 2, 5, 10]))
    return Picture(
        figure,
        "The run, sweep by sweep",
        "Each colour is a chain, and the grey part is burn-in, which is discarded. After it, the "
        "lines should wander about one level. A drift, or chains at different levels, calls for a "
        "longer run.",
    )
