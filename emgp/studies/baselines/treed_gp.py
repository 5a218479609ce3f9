"""The treed GP of Gramacy and Lee (2008), through the R package tgp."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from emgp.errors import InputError, require_whole
from emgp.studies.baselines.design import design, require_small
from emgp.studies.baselines.forecast import Forecast, normal_forecast
from emgp.studies.datasets import Dataset

_NO_PACKAGE = 3
_SCRIPT = f"""
if (!requireNamespace("tgp", quietly = TRUE)) quit(status = {_NO_PACKAGE})
settings <- as.integer(commandArgs(trailingOnly = TRUE))
set.seed(settings[1])
fit <- tgp::btgp(
  X = read.table("train.txt"), Z = scan("y.txt", quiet = TRUE), XX = read.table("test.txt"),
  BTE = settings[2:4], basemax = settings[5], pred.n = FALSE, verb = 0
)
moments <- cbind(fit$ZZ.km, fit$ZZ.ks2 + fit$ZZ.vark)
write.table(moments, "moments.txt", row.names = FALSE, col.names = FALSE, na = "nan")
"""
_INSTALL = (
    "On Debian or Ubuntu, run `sudo apt-get install r-cran-tgp`. Elsewhere, install R from "
    'https://cran.r-project.org and run `install.packages("tgp")` in it.'
)


class MissingRError(InputError):
    """R or its tgp package is not installed. A study can go on without this baseline."""


def tgp(
    dataset: Dataset, seed: int = 0, *, sweeps: int = 3000, burn_in: int = 1000, thin: int = 10
) -> Forecast:
    """`btgp` with its default priors, as a normal with the predictive's mean and variance.

    `sweeps` includes `burn_in`. One sweep in `thin` of the rest predicts the test rows.
    """
    require_whole("seed", seed, 0)
    require_whole("burn_in", burn_in, 0)
    require_whole("thin", thin, 1)
    require_whole("sweeps (burn-in and two kept draws)", sweeps, burn_in + 2 * thin)
    require_small(dataset, "tgp")
    data = design(dataset, "tgp")
    # An indicator is constant in a leaf that splits on it, where it would make the leaf's linear
    # mean singular. So indicators go last, and only the tree sees them.
    two_valued = np.array([len(np.unique(column)) == 2 for column in data.train.T])
    order, smooth = np.argsort(two_valued, kind="stable"), int((~two_valued).sum())
    if not smooth:
        raise InputError("tgp needs a numeric input with three or more values. Try model=gp.")
    if len(data.y) < smooth + 3:
        raise InputError(
            f"tgp needs at least {smooth + 3} training rows for {smooth} numeric inputs, "
            f"not {len(data.y)}. Use fewer inputs, or model=gp."
        )
    last = sweeps - (sweeps - burn_in) % thin
    tables = {"train": data.train[:, order], "test": data.test[:, order], "y": data.y}
    mean, variance = _run(tables, [seed % 2**31, burn_in, last, thin, smooth]).T
    return normal_forecast(dataset, *data.restore(mean, np.sqrt(variance)))


def _run(tables: dict[str, np.ndarray], settings: list[int]) -> np.ndarray:
    """Means and variances (test rows, 2). tgp writes scratch files, so each run has a folder."""
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise MissingRError(f"tgp needs R, and Rscript is not on the PATH. {_INSTALL}")
    with tempfile.TemporaryDirectory(prefix="emgp-tgp-") as name:
        folder = Path(name)
        for stem, table in tables.items():
            np.savetxt(folder / f"{stem}.txt", table)
        (folder / "fit.R").write_text(_SCRIPT)
        command = [rscript, "fit.R", *map(str, settings)]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if run.returncode == _NO_PACKAGE:
            raise MissingRError(f"R is installed, but its package tgp is not. {_INSTALL}")
        if run.returncode:
            raise RuntimeError(
                f"R's tgp failed with status {run.returncode}:\n{run.stderr[-2000:]}"
            )
        moments = np.loadtxt(folder / "moments.txt", ndmin=2)
    if not np.isfinite(moments).all():
        raise InputError(
            "tgp gave predictions that are not finite, as it does when some inputs are linear "
            "combinations of others. Drop those inputs, or use model=gp."
        )
    return moments
