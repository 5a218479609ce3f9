"""Held-out scores with several targets, known standard errors or trials, beside other models."""

import argparse
import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from sklearn.preprocessing import SplineTransformer

from emgp import EMGPRegressor
from emgp._files import expanded
from emgp.studies.datasets import folds

Scores = dict[str, Any]


def several(train: pd.DataFrame, test: pd.DataFrame, about: Any, fit: Callable) -> Scores:
    """The joint NLL is of the complete rows. Each target is also fitted alone."""
    names = about["targets"]
    X, whole = train.drop(columns=names), test[names].notna().all(axis=1)
    model, seconds = fit(X, train[names])
    joint = model.predict_distribution(test)
    found = {"joint": -joint[whole].log_prob(test[whole]), "seconds": [seconds]}
    separate = 0.0
    for name in names:
        seen = train[name].notna()
        alone, seconds = fit(X[seen], train[name][seen])
        separate += seconds
        found[name] = -joint.marginal(name).log_prob(test[name])
        found[f"{name} alone"] = -alone.predict_distribution(test).log_prob(test[name])
    rest = joint[whole].given(test.loc[whole, names[1:]]).marginal(names[0])
    found[f"{names[0]} given the others"] = -rest.log_prob(test.loc[whole, names[0]])
    return found | {"seconds alone": [separate]}


def with_errors(train: pd.DataFrame, test: pd.DataFrame, about: Any, fit: Callable) -> Scores:
    """Beside weighted least squares on a cubic spline of the logarithm of each input."""
    y, se = about["target"], about["se"]
    model, seconds = fit(train.drop(columns=y), train[y], y_se=se)
    logs = [np.log(part.drop(columns=[y, se])) for part in (train, test)]
    design, query = map(SplineTransformer(extrapolation="linear").fit(logs[0]).transform, logs)
    design, z = design / train[[se]].to_numpy(), train[y] / train[se]
    weights = np.linalg.lstsq(design, z, rcond=None)[0]
    scale = np.sqrt(((z - design @ weights) ** 2).sum() / (len(z) - len(weights)))
    return {
        "emgp": -model.predict_distribution(test, y_se=se).log_prob(test[y]),
        "weighted least squares": -stats.norm.logpdf(test[y], query @ weights, scale * test[se]),
        "seconds": [seconds],
    }


def with_trials(train: pd.DataFrame, test: pd.DataFrame, about: Any, fit: Callable) -> Scores:
    """Beside a beta-binomial regression whose log odds are linear in the inputs."""
    y, trials = about["target"], about["trials"]
    model, seconds = fit(train.drop(columns=y), train[y], "count", trials=trials)
    both = pd.concat([train, test])
    design = pd.get_dummies(both.drop(columns=[y, trials]), drop_first=True).astype(float)
    design = ((design - design.mean()) / design.std()).assign(intercept=1.0).to_numpy()

    def losses(p: np.ndarray) -> np.ndarray:
        a, b = np.exp(p[0]) * special.expit([design @ p[1:], -design @ p[1:]])
        return -stats.betabinom.logpmf(both[y], both[trials], a, b)

    start = np.zeros(design.shape[1] + 1)
    best = optimize.minimize(lambda p: losses(p)[: len(train)].sum(), start).x
    found = model.predict_distribution(test)
    return {
        "emgp": -found.log_prob(test[y]),
        "beta-binomial": losses(best)[len(train) :],
        "upper limits above the trials": found.interval(0.95)[1] > test[trials],
        "seconds": [seconds],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=expanded, help="with datasets.json, and a file for each table"
    )
    parser.add_argument("--only", nargs="+", metavar="TABLE", help="default: all the tables")
    parser.add_argument("--folds", nargs="+", type=int, metavar="K", help="default: all the folds")
    given = parser.parse_args()

    def fit(X: Any, y: Any, output: str = "continuous", **arguments: Any) -> tuple[Any, float]:
        began = time.process_time()
        model = EMGPRegressor(output, n_jobs=1, random_state=0).fit(X, y, **arguments)
        return model, time.process_time() - began

    EMGPRegressor(n_sweeps=10).fit(np.eye(9), np.arange(9.0))  # loads the compiled code
    for name, about in json.loads((given.folder / "datasets.json").read_text()).items():
        if given.only and name not in given.only:
            continue
        labels = [*about["categorical"], *about.get("groups", ())]
        table = pd.read_csv(given.folder / about["file"], dtype=dict.fromkeys(labels, "category"))
        case = several if "targets" in about else with_errors if "se" in about else with_trials
        fold = folds(len(table), 3 if case is several else 5)
        chosen = given.folds or np.unique(fold)
        found = [case(table[fold != k], table[fold == k], about, fit) for k in chosen]
        for score in found[0]:
            mean = np.nanmean(np.concatenate([own[score] for own in found]))
            print(f"{name}: {score}: {mean:.3f}", flush=True)


if __name__ == "__main__":
    main()
