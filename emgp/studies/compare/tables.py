"""Five-fold scores of the default estimator on a folder of tables, beside other tools' scores."""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from emgp._files import write_text
from emgp.errors import InputError
from emgp.estimators import EMGPClassifier, EMGPRegressor
from emgp.studies.datasets import Dataset, table
from emgp.studies.datasets.tabular import FOLDS
from emgp.studies.scores import class_scores, score

_FOLDER = """a folder with datasets.json, which gives each table's file, target, output, inputs
(name to kind) and levels, and optionally peers.csv (dataset, method, nll, crps)"""


def load_fold(folder: Path, description: dict[str, Any], fold: int) -> Dataset:
    levels, target = description.get("levels", {}), description["target"]
    output = {"binary": "categorical"}.get(description["output"], description["output"])
    kinds = {
        name: levels.get(name, kind) if kind == "ordered" else kind
        for name, kind in description.get("inputs", {}).items()
    }
    if output == "ordinal" and target in levels:
        kinds[target] = levels[target]
    return table(folder / description["file"], target, output, fold, kinds)


def score_fold(dataset: Dataset, **parameters: Any) -> dict[str, Any]:
    """Intervals are equal-tailed. `seconds` is the processor time of the fit."""
    parameters |= {"input_types": dict(dataset.input_types)}
    model = (
        EMGPClassifier(**parameters)
        if dataset.output == "categorical"
        else EMGPRegressor(dataset.output, levels=dataset.levels, **parameters)
    )
    began = time.process_time()
    model.fit(dataset.x_train, dataset.y_train)
    about = {"rows": len(dataset.y_test), "seconds": time.process_time() - began}
    about |= {"k_y": int(model.labels_.max()) + 1}
    if isinstance(model, EMGPClassifier):
        probabilities = model.predict_proba(dataset.x_test)
        return about | class_scores(probabilities, list(model.classes_), dataset.y_test)
    return about | score(dataset, model.predict_distribution(dataset.x_test), equal_tailed=True)


def compare(
    folder: Path, out: Path, names: Sequence[str] = (), jobs: int = 1, **parameters: Any
) -> pd.DataFrame:
    """One row for each table. Each fold's scores are kept in `out`, so a rerun skips them."""
    descriptions = _descriptions(folder, names)
    out = out / "-".join(f"{key}={value}" for key, value in sorted(parameters.items()))
    tasks = {
        (name, fold): load_fold(folder, description, fold)
        for name, description in descriptions.items()
        for fold in range(FOLDS)
    }
    out.mkdir(parents=True, exist_ok=True)
    results = Parallel(jobs)(
        delayed(_kept)(out / f"{name}-{fold}.json", dataset, parameters)
        for (name, fold), dataset in tasks.items()
    )
    each = pd.DataFrame(results, index=[name for name, _ in tasks])
    rows = each.pop("rows")
    scores = each.mul(rows, axis=0).groupby(level=0).sum(min_count=1)
    scores = scores.div(rows.groupby(level=0).sum(), axis=0)
    if (folder / "peers.csv").exists():
        scores = scores.join(_best_peers(pd.read_csv(folder / "peers.csv")))
    scores.to_csv(out / "comparison.csv", index_label="table")
    return scores


def _descriptions(folder: Path, names: Sequence[str]) -> dict[str, Any]:
    try:
        known = json.loads((folder / "datasets.json").read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / 'datasets.json'}. Pass {_FOLDER}.") from error
    for name in names or known:
        if name not in known:
            raise InputError(f"There is no table {name!r}. Choose from {', '.join(known)}.")
        if absent := {"file", "target", "output"} - set(known[name]):
            raise InputError(f"Give {name!r} its {' and '.join(sorted(absent))} in datasets.json.")
    return {name: known[name] for name in names or known}


def _kept(path: Path, dataset: Dataset, parameters: dict[str, Any]) -> dict[str, Any]:
    if not path.exists():
        write_text(path, json.dumps(score_fold(dataset, **parameters)))
        print(f"scored {path.stem}", file=sys.stderr)
    return json.loads(path.read_text())


def _best_peers(peers: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, pd.Series] = {}
    for name in {"nll", "crps"} & set(peers):
        best = peers.dropna(subset=name).sort_values(name).groupby("dataset").first()
        columns |= {f"peer_{name}": best[name], f"peer_{name}_by": best["method"]}
    return pd.DataFrame(columns).sort_index(axis=1)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=_FOLDER)
    parser.add_argument("tables", nargs="*", help="the tables to score (default: all)")
    parser.add_argument("--out", type=Path, default=Path("outputs/comparison"))
    parser.add_argument("--jobs", type=int, default=1, help="folds to fit at once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sweeps", type=int, help="default: the estimator's")
    given = parser.parse_args(arguments)
    parameters = {"random_state": given.seed, "n_sweeps": given.sweeps}
    try:
        scores = compare(given.folder, given.out, given.tables, given.jobs, **parameters)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(scores.to_string(float_format="{:.3f}".format))
    if {"crps", "peer_crps"} <= set(scores):
        ratio = np.exp(np.log(scores["crps"] / scores["peer_crps"]).mean())
        print(f"CRPS over the best peer's, as a geometric mean: {ratio:.3f}")
    return 0
