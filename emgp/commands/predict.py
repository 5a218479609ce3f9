"""`emgp predict`: from a model and a table to a table of predictions."""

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
from emgp.tables import Schema, find_column, read_table, write_csv, write_table
from emgp.tables.names import matches
from emgp.tables.write import check_writable


def main(options: Namespace) -> None:
    out = None if options.out in (None, "-") else Path(options.out).expanduser()
    if out is not None:
        check_writable(out)
        require_vacant(out, options.overwrite)
        if out.is_file() or not out.exists():
            require_writable(out.resolve().parent)
    model = _load(Path(options.folder).expanduser())
    inputs, kept = _read(model, options)
    if out is not None:
        check_writable(out, len(inputs))
    predictions = _beside(kept, _predictions(model, inputs, options.level))
    if out is not None:
        write_table(predictions, out)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the same bytes as in a file, in any locale
    write_csv(predictions, sys.stdout)


def _load(path: Path) -> Any:
    file = path / MODEL if path.is_dir() else path
    if not file.exists():
        raise InputError(
            f"The fit in {path} has not finished. Run its emgp fit command again to resume it."
            if Folder(path).unfinished
            else f"There is no model at {path}. Give the folder of a fit, and then the table."
        )
    return emgp.load(file)


def _read(model: Any, options: Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The model's inputs, and the columns to keep. No other is read, so none can be refused."""
    schema = Schema(tuple(model.columns_), named=True)
    extra = [name for name in options.keep if not matches(schema.names, name)]
    types = schema.types | dict.fromkeys(extra, "verbatim")
    how = reading(options)
    for name, codes in schema.missing.items():
        how["missing"].setdefault(name, []).extend(codes)
    try:
        frame = read_table(options.table, types=types, columns=list(types), **how)
    except InputError as error:
        if not any(f"There is no column {name!r}" in str(error) for name in schema.names):
            raise
        raise InputError(
            f"{error} The model has that input: if its values are unknown, add it as an empty "
            "column."
        ) from None
    kept = frame[list(dict.fromkeys(find_column(frame, name) for name in options.keep))]
    if hasattr(model, "feature_names_in_"):
        return frame, kept
    return frame[[find_column(frame, name) for name in schema.names]], kept


def _beside(kept: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """The kept columns come first, and give way where a name is also a prediction's."""
    columns = {
        f"{name}_kept" if name in predictions else name: _plain(values)
        for name, values in kept.reset_index(drop=True).items()
    }
    return pd.DataFrame(columns | dict(predictions.items()))


def _plain(values: pd.Series) -> pd.Series:
    """Labels as they are, and whole numbers without a decimal point."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = pd.array(values.cat.categories.tolist())  # a gap must not make floats of integers
        return pd.Series(labels.take(values.cat.codes.to_numpy(), allow_fill=True))
    return values.convert_dtypes(convert_string=False, convert_floating=False)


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
