"""`emgp predict`: from a model and a table to a CSV."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import emgp
from emgp.commands.arguments import reading
from emgp.commands.folder import MODEL, Folder, require_vacant, require_writable
from emgp.errors import InputError
from emgp.tables import Schema, find_column, read_table, write_csv


def main(options: Namespace) -> None:
    out = None if options.out in (None, "-") else Path(options.out).expanduser()
    if out is not None:
        require_vacant(out, options.overwrite)
        if out.is_file() or not out.exists():
            require_writable(out.resolve().parent)
    model = _load(Path(options.folder).expanduser())
    predictions = _predictions(model, _inputs(model, options), options.level)
    if out is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the same bytes as in a file, in any locale
    write_csv(predictions, out or sys.stdout)


def _load(path: Path) -> Any:
    file = path / MODEL if path.is_dir() else path
    if not file.exists():
        raise InputError(
            f"The fit in {path} has not finished. Run its emgp fit command again to resume it."
            if Folder(path).unfinished
            else f"There is no model at {path}. Give the folder of a fit, and then the table."
        )
    return emgp.load(file)


def _inputs(model: Any, options: Namespace) -> pd.DataFrame:
    """Only the model's inputs are read, so nothing in another column can be refused."""
    types = Schema(tuple(model.columns_), named=True).types
    try:
        frame = read_table(options.table, types=types, columns=list(types), **reading(options))
    except InputError as error:
        if "There is no column" not in str(error):
            raise
        raise InputError(
            f"{error} The model has that input: if its values are unknown, add it as an empty "
            "column."
        ) from None
    if hasattr(model, "feature_names_in_"):
        return frame
    return frame[[find_column(frame, name) for name in types]]


def _predictions(model: Any, X: pd.DataFrame, level: float) -> pd.DataFrame:
    if isinstance(model, emgp.EMGPClassifier):
        chances = model.predict_proba(X)
        table = pd.DataFrame(chances, columns=[f"p_{label}" for label in model.classes_])
        table.insert(0, "class", model.classes_[chances.argmax(1)])
        return table
    distribution = model.predict_distribution(X)
    table = pd.DataFrame(distribution.summary(level))
    points = table[["median", "lower", "upper"]].select_dtypes(float)
    if distribution.discrete and ((points % 1 == 0) & (points.abs() < 2**53)).all(axis=None):
        table = table.astype(dict.fromkeys(points, "int64"))
    return table
