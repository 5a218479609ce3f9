"""Any table with a target column, and PAQUID, each split by five fixed folds."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from emgp._native import Ints
from emgp.errors import InputError
from emgp.studies.datasets.cells import File, coded, counted, numbers
from emgp.studies.datasets.dataset import Dataset, OutputKind, require_whole

FOLDS = 5
_MOST_LEVELS = 1000
_PAQUID_TYPES = {
    "age": "continuous",
    "sex": "categorical",
    "education": "categorical",
    "mmse_baseline": "continuous",
    "bvrt": "continuous",
    "ist": "continuous",
    "cesd": "continuous",
    "dependency": "ordered",
    "years_to_next": "continuous",
}
_PAQUID_LEVELS = {
    "sex": ["female", "male"],
    "education": ["no_diploma", "primary_diploma"],
    "dependency": ["none", "mild", "moderate", "severe"],
}


def folds(N: int) -> Ints:
    """The fold (N,) of each row, from 0 to 4. It depends on no seed."""
    require_whole("N", N, 0)
    return np.random.default_rng(0).permutation(N) % FOLDS


def paquid(path: File, fold: int = 0) -> Dataset:
    """The MMSE at a subject's next visit, in the PAQUID cohort. `fold` holds the test rows."""
    from emgp.tables import find_column, read_table

    frame = read_table(path)
    columns = {}
    for name, kind in _PAQUID_TYPES.items():
        cells = frame[find_column(list(frame), name)]
        if levels := _PAQUID_LEVELS.get(name):
            labels = coded(path, cells, {level: level for level in levels})
            columns[name] = pd.Categorical(labels, levels, ordered=kind == "ordered")
        else:
            columns[name] = numbers(path, cells, 0, 30 if name == "mmse_baseline" else np.inf)
    y = numbers(path, frame[find_column(list(frame), "mmse_next")], 0, 30, whole=True)
    x = pd.DataFrame(columns, index=frame.index)
    dataset = _split("paquid", x, y.rename("mmse_next"), _held_out(len(x), fold), "ordinal")
    return replace(dataset, input_types=dict(_PAQUID_TYPES), levels=tuple(range(31)))


def table(
    path: File,
    target: str,
    output: str = "continuous",
    fold: int = 0,
    input_types: Mapping[str, str] | None = None,
    drop: Iterable[str] = (),
    test: File | None = None,
) -> Dataset:
    """Predict `target` from every other column that is not in `drop`.

    The test rows are those of `fold`, or else the file `test`, and then all of `path` trains.
    """
    if output not in get_args(OutputKind):
        raise InputError(
            f"output must be one of {', '.join(get_args(OutputKind))}, not {output!r}."
        )
    from emgp.tables import Schema, find_column, read_table

    frame = read_table(path)
    names = list(frame)
    target = find_column(names, target)
    dropped = {find_column(names, name) for name in ([drop] if isinstance(drop, str) else drop)}
    inputs = [name for name in names if name != target and name not in dropped]
    if not inputs:
        raise InputError(f"{path} has no column left to predict '{target}' from.")
    types = {find_column(names, name): kind for name, kind in (input_types or {}).items()}
    if output == "continuous" and _is_text(frame[target]):
        output = "categorical"
    parts = [(path, frame)]
    if test is not None:
        other = read_table(test)
        wanted = [*inputs, target]
        own = [find_column(list(other), name) for name in wanted]
        parts.append((test, other[own].set_axis(wanted, axis=1)))
    x = pd.concat([part[inputs] for _, part in parts])
    y = pd.concat([_target(source, part[target], output) for source, part in parts])
    held = _held_out(len(x), fold) if test is None else np.arange(len(x)) >= len(frame)
    schema = Schema.infer(x[~held], {name: types[name] for name in inputs if name in types})
    kinds = {column.name: column.kind for column in schema.columns}
    dataset = _split(Path(path).stem, x[list(kinds)], y, held, cast(OutputKind, output))
    return replace(dataset, input_types=kinds, levels=_levels(y.dropna(), output))


def _held_out(rows: int, fold: int) -> np.ndarray:
    require_whole("fold", fold, 0)
    if fold >= FOLDS:
        raise InputError(f"fold must be from 0 to {FOLDS - 1}, not {fold}.")
    return folds(rows) == fold


def _split(
    name: str, x: pd.DataFrame, y: pd.Series, held: np.ndarray, output: OutputKind
) -> Dataset:
    """The rows that have a target. The caller fills in the input types and the levels."""
    known = y.notna().to_numpy()
    train, test = known & ~held, known & held
    if train.sum() < 2 or not test.any():
        raise InputError(
            f"'{name}' has {counted(train.sum(), 'training row')} and "
            f"{counted(test.sum(), 'test row')} with a value of '{y.name}'. "
            "It needs at least 2 and 1."
        )
    absent = int((~known).sum())
    return Dataset(
        name=name,
        x_train=x[train],
        y_train=y[train].to_numpy(copy=True),
        x_test=x[test],
        y_test=y[test].to_numpy(copy=True),
        target=str(y.name),
        output=output,
        input_types={},
        notes=(f"Left out {counted(absent, 'row')} without '{y.name}'.",) if absent else (),
    )


def _is_text(column: pd.Series) -> bool:
    """Mostly words. A few words among numbers are mistakes, to be refused with their row."""
    values = column.dropna().astype(str)
    return bool(pd.to_numeric(values, errors="coerce").isna().mean() > 0.5)


def _target(source: File, column: pd.Series, output: str) -> pd.Series:
    if output == "categorical":
        return column.astype(object)
    if output == "count":
        return numbers(source, column, 0, whole=True)
    return numbers(source, column)


def _levels(y: pd.Series, output: str) -> tuple[Any, ...] | None:
    """The classes, or an ordinal's scale: every integer in its range, if it holds only integers."""
    if output == "categorical":
        return tuple(pd.factorize(y, sort=True)[1])
    if output != "ordinal":
        return None
    whole = (y == y.round()).all()
    if (y.max() - y.min() + 1 if whole else y.nunique()) > _MOST_LEVELS:
        raise InputError(
            f"'{y.name}' would have over {_MOST_LEVELS} levels as an ordinal. "
            "Use the output 'continuous' or 'count'."
        )
    return tuple(range(int(y.min()), int(y.max()) + 1) if whole else np.unique(y).tolist())
