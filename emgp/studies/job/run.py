"""One run: load, fit, score, and fill the folder."""

import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emgp._threads import one_thread
from emgp.errors import InputError, require_whole
from emgp.posterior import similarity_matrix
from emgp.studies.baselines import MissingRError
from emgp.studies.datasets import Dataset
from emgp.studies.datasets.tabular import FOLDS
from emgp.studies.figures.illustrate import illustrate
from emgp.studies.job import models
from emgp.studies.job.config import Config, settings
from emgp.studies.job.folder import Launch, RunFolder
from emgp.studies.job.loading import digest, load_dataset, stands_in
from emgp.studies.job.monitor import Board, Monitor
from emgp.tables import write_csv

_MOST_SIMILARITY_ROWS = 10_000


def run(config: Config, folder: RunFolder, launch: Launch) -> None:
    """A finished run is left as it is, and an interrupted one goes on from its checkpoint."""
    try:
        with one_thread():
            if config.data.get("fold") == "all":
                _run_folds(config, folder, launch)
            else:
                _run_one(config, load_dataset(config, launch.origin), folder, launch)
    except MissingRError as error:
        if not launch.in_sweep:
            raise
        folder.record_absence("omitted", str(error))
        print(f"{folder.path.name} omitted: {error}", flush=True)


def _run_folds(config: Config, folder: RunFolder, launch: Launch) -> None:
    """Each fold is a run of its own. Weights by test rows make each score a mean over all rows."""
    if config.data.get("test") is not None:
        raise InputError("data.test takes the place of the folds. Leave out data.fold=all.")
    count = FOLDS if config.data.get("n_folds") is None else config.data["n_folds"]
    require_whole("data.n_folds", count, 2)
    configs = [replace(config, data=config.data | {"fold": fold}) for fold in range(count)]
    datasets = [load_dataset(each, launch.origin) for each in configs]
    parts = [RunFolder(folder.path / f"fold-{fold}") for fold in range(count)]
    folder.claim(config, launch, digest(datasets[0]))
    for each, dataset, part in zip(configs, datasets, parts, strict=True):
        _run_one(each, dataset, part, launch)
    table = pd.DataFrame([part.metrics() for part in parts], dtype=float)
    weights = [len(dataset.y_test) for dataset in datasets]
    pooled: dict[str, Any] = {name: np.average(table[name], weights=weights) for name in table}
    folder.finish(pooled | _marks(datasets[0]))
    _summarise(_title(config, datasets[0]), folder)


def _run_one(config: Config, dataset: Dataset, folder: RunFolder, launch: Launch) -> None:
    began, title = time.perf_counter(), _title(config, dataset)
    mixture = None if config.model.baseline else models.build_mixture(config, dataset, launch)
    folder.claim(
        config,
        launch,
        digest(dataset),
        test_rows=len(dataset.y_test),
        simulated=stands_in(dataset),
        notes=dataset.notes,
    )
    if folder.finished:
        print(f"{title}: already finished, so skipped. See {folder.path}", flush=True)
        return
    rows = f"{len(dataset.y_train)} training and {len(dataset.y_test)} test rows"
    print(f"{title}: {rows}", *dataset.notes, sep="\n", flush=True)
    with ExitStack() as stack:
        board = None
        if config.write.tensorboard:
            board = stack.enter_context(closing(Board(folder.path / "tensorboard")))
        facts: dict[str, Any] = {}
        if mixture is None:
            outcome = models.baseline_outcome(config, dataset)
        else:
            monitor = None if board is None else Monitor(board, dataset, mixture.select_inputs)
            models.fit_mixture(mixture, dataset, folder.checkpoint, monitor)
            _save(mixture, folder.path)
            outcome = models.mixture_outcome(mixture, dataset, config)
            facts["x_clusters"] = models.x_cluster_counts(mixture)
        figures = illustrate(config, dataset, mixture, outcome, title, folder.path)
        metrics = outcome.metrics | _marks(dataset)
        if board is not None:
            step = 0 if mixture is None else mixture.n_sweeps_ + 1
            board.conclude(settings(config), metrics, figures, step)
    folder.finish(metrics, seconds=round(time.perf_counter() - began, 1), **facts)
    _summarise(title, folder)


def _save(mixture: models.Mixture, path: Path) -> None:
    mixture.save(path / "model.emgp", overwrite=True)  # any there is this run's, interrupted
    if len(mixture.labels_) <= _MOST_SIMILARITY_ROWS:
        np.savetxt(path / "psm.csv", similarity_matrix(mixture.partitions()), "%.6g", ",")
    clusters = pd.DataFrame({"y_cluster": mixture.labels_, "x_cluster": mixture.x_labels_})
    write_csv(clusters, path / "clusters.csv")


def _title(config: Config, dataset: Dataset) -> str:
    name = f"{dataset.name} (simulated)" if stands_in(dataset) else dataset.name
    fold = config.data.get("fold") if config.data.get("test") is None else None
    details = {"D = ": config.D, "fold ": fold, "seed ": config.seed}
    given = [f"{label}{value}" for label, value in details.items() if value is not None]
    return ", ".join([f"{config.model.name} on {name}", *given])


def _marks(dataset: Dataset) -> dict[str, bool]:
    return {"simulated": True} if stands_in(dataset) else {}


def _summarise(title: str, folder: RunFolder) -> None:
    lines = [
        f"  {name:<18} {'not finite' if value is None else format(value, '.4g')}"
        for name, value in folder.metrics().items()
        if name != "simulated"
    ]
    print("\n".join([title, *lines, f"Results are in {folder.path}"]), flush=True)
