"""Measure the model of groups: `python experiments/groups.py tables --data FOLDER`, and others.

The folder has `datasets.json`, the tables that it describes, and mixed models' `peers.csv`.
"""

import argparse
import json
import resource
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import emgp
from emgp._files import expanded

_FOLDS, _MOST_ROWS_FOR_ALL_FOLDS = 5, 1000


def _fitted(X: pd.DataFrame, y: Any, output: str = "continuous", **options: Any) -> Any:
    options = {"n_jobs": 1, "random_state": 0} | options
    if output == "binary":
        return emgp.EMGPClassifier(**options).fit(X, y)
    return emgp.EMGPRegressor(output, **options).fit(X, y)


def _table(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series, dict[str, Any]]:
    about = json.loads((folder / "datasets.json").read_text())[name]
    X = pd.read_csv(folder / about["file"], dtype=dict.fromkeys(about["categorical"], "category"))
    return X, X.pop(about["target"]), about


def _log_scores(model: Any, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    if isinstance(model, emgp.EMGPClassifier):
        return np.log(model.predict_proba(X)[np.arange(len(y)), model.classes_.searchsorted(y)])
    return model.predict_distribution(X).log_prob(y)


def tables(asked: argparse.Namespace) -> None:
    """The NLL of held-out rows of known groups and of new ones, beside the best mixed model's."""
    best = pd.read_csv(asked.data / "peers.csv").groupby("dataset")[["known", "new"]].min()
    structure = emgp.Structure(group_noise=False if asked.one_noise else None)
    for name in asked.names or best.index:
        (X, y, about), began = _table(asked.data, name), time.process_time()
        groups, labels = pd.factorize(X[about["groups"][0]])
        of_group = np.random.default_rng(0).permutation(len(labels))[groups] % _FOLDS
        of_row = np.random.default_rng(1).permutation(len(X)) % _FOLDS
        known_scores, new_scores = [], []
        for fold in range(_FOLDS if len(X) <= _MOST_ROWS_FOR_ALL_FOLDS else 1):
            new, known = of_group == fold, (of_group != fold) & (of_row == fold)
            train = ~new & ~known
            options = {"groups": about["groups"], "structure": structure}
            model = _fitted(X[train], y[train], about["output"], **options)
            known_scores.append(_log_scores(model, X[known], y[known]))
            new_scores.append(_log_scores(model, X[new], y[new]))
        known, new = (-np.concatenate(scores).mean() for scores in (known_scores, new_scores))
        print(
            f"{name}: known {known:.3f} (mixed {best.known[name]:.3f}), new {new:.3f} "
            f"(mixed {best.new[name]:.3f}), {time.process_time() - began:.0f} s",
            flush=True,
        )


def sleepstudy(asked: argparse.Namespace) -> None:
    """The slope and the variance components, beside statsmodels' mixed model."""
    from statsmodels.formula.api import mixedlm

    X, y, _ = _table(asked.data, "sleepstudy")
    model = _fitted(X, y, groups="Subject", varying="Days")
    print(model.variance_components_.round(2))
    slopes = np.polyfit(range(10), model.partial_dependence("Days").draws.T, 1)[0]
    print("the population's slope", np.quantile(slopes, [0.5, 0.025, 0.975]).round(2))
    table = X.assign(y=y, day=X.Days - X.Days.mean())
    print(mixedlm("y ~ day", table, groups="Subject", re_formula="~day").fit().summary())


def _visits(subjects: int, visits: int) -> pd.DataFrame:
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    return pd.DataFrame({"subject": subject, "t": visit / (visits - 1)})


def _growth(X: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    level, slope = rng.normal(0, [1.0, 0.7], (X.subject.max() + 1, 2))[X.subject].T
    return level + (1.5 + slope) * X.t.to_numpy() + rng.normal(0, 0.4, len(X))


def placebo(asked: argparse.Namespace) -> None:
    """How often a coin that is tossed for each of 18 subjects seems to matter."""
    excluded = 0
    for seed in range(asked.count):
        rng, X = np.random.default_rng(seed), _visits(18, 5)
        X["arm"] = rng.permutation(["drug", "placebo"] * 9)[X.subject]
        model = _fitted(X, _growth(X, rng), groups="subject", random_state=seed)
        ends = model.contrast("arm", "drug", "placebo").to_frame().iloc[0]
        excluded += ends["lower"] > 0 or ends["upper"] < 0
    print(f"The 95% contrast excluded 0 in {excluded} of {asked.count}.")


def classes(asked: argparse.Namespace) -> None:
    """60 subjects with 6 visits each, in three classes of curve and in one."""
    for seed in range(asked.count):
        rng, X = np.random.default_rng(seed), _visits(60, 6)
        truth, t = rng.integers(3, size=60)[X.subject], X.t.to_numpy()
        curves = np.array([0.3 * t, -3 * t**2, 2 * np.sin(np.pi * t)])[truth, X.index]
        y = curves + rng.normal(0, 0.5, 60)[X.subject] + rng.normal(0, 0.3, len(X))
        options: dict[str, Any] = {"groups": "subject", "regimes": "groups", "random_state": seed}
        began, three = time.process_time(), _fitted(X, y, **options).labels_
        seconds, one = time.process_time() - began, _fitted(X, _growth(X, rng), **options).labels_
        index = adjusted_rand_score(truth[::6], three[::6])
        print(
            f"three classes: {np.bincount(three) // 6}, adjusted Rand index {index:.2f}, "
            f"{seconds:.0f} s; one class: {np.bincount(one) // 6}",
            flush=True,
        )


def cost(asked: argparse.Namespace) -> None:
    """Seconds to fit and predict groups of 5 rows, with the groups and without their column."""
    for rows in asked.rows:
        rng, X = np.random.default_rng(0), _visits(rows // 5, 5)
        X["age"], X["dose"] = rng.normal(size=rows // 5)[X.subject], rng.normal(size=rows)
        y, seconds = _growth(X, rng) + np.sin(X.age) + 0.3 * X.dose, []
        fits = {"with groups": (X, "subject"), "without": (X.drop(columns="subject"), None)}
        for name, (table, groups) in list(fits.items())[: 1 if asked.grouped_only else 2]:
            began = time.process_time()
            _fitted(table, y, groups=groups).predict(table[:200])
            seconds.append(f"{time.process_time() - began:.1f} s {name}")
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{rows:,} rows: {', '.join(seconds)}; at most {memory:.2f} GB so far", flush=True)


def main() -> None:
    studies = {study.__name__: study for study in (tables, sleepstudy, placebo, classes, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("names", nargs="*", help="the tables to score, by default all")
    parser.add_argument("--data", type=expanded, help="the folder of tables")
    parser.add_argument("--count", type=int, default=5, help="the number of simulations")
    parser.add_argument("--rows", type=int, nargs="+", default=[300, 3000, 100_000])
    parser.add_argument("--grouped-only", action="store_true", help="time no plain fit")
    parser.add_argument("--one-noise", action="store_true", help="score with group_noise off")
    asked = parser.parse_args()
    if asked.data is None and asked.study in ("tables", "sleepstudy"):
        parser.error(f"{asked.study} needs --data")
    warnings.simplefilter("ignore", emgp.ConvergenceWarning)
    studies[asked.study](asked)


if __name__ == "__main__":
    main()
