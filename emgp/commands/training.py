"""The table of `emgp fit`, as inputs and a target."""

import re
import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emgp.commands.arguments import reading
from emgp.errors import DataWarning, InputError
from emgp.tables import MAX_ROWS, Column, Schema, find_column, read_table
from emgp.tables.frames import without_notes
from emgp.tables.limits import MAX_LEVELS
from emgp.tables.names import fold, listing
from emgp.tables.schema import FEW


@dataclass(frozen=True, eq=False)
class Target:
    """`output` is a regressor's, or "categorical". `levels` are an ordinal's, from low to high."""

    values: pd.Series
    output: str
    levels: list[Any] | None = None

    def describe(self) -> str:
        name = str(self.values.name)
        if self.output == "categorical":
            return Column(name, "categorical", tuple(sorted(set(self.values)))).describe()
        if self.levels:
            return Column(name, "ordered", tuple(self.levels)).describe()
        return f"{name}: {self.output}"


@dataclass(frozen=True, eq=False)
class Training:
    """The rows that have a target. `held` (rows,) marks those kept out of the fit."""

    inputs: pd.DataFrame
    input_types: dict[str, Any]
    target: Target
    held: np.ndarray
    account: list[str]

    def part(self, *, held: bool) -> tuple[pd.DataFrame, pd.Series]:
        return self.inputs[self.held == held], self.target.values[self.held == held]


def read_training(options: Namespace) -> Training:
    frame = _read(options)
    name = find_column(frame, options.target)
    dropped = list(dict.fromkeys(find_column(frame, column) for column in options.drop))
    if name in dropped:
        raise InputError(f"{name!r} is the target, so it cannot be dropped. Remove that --drop.")
    declared = {find_column(frame, column): kind for column, kind in options.type}
    known = frame[name].notna()
    if known.sum() < 2:
        raise InputError(
            f"A fit needs at least two rows with a value of {name!r}, and {options.table} has "
            f"{known.sum()}. Check --target."
        )
    inputs = frame[known].drop(columns=[name, *dropped])
    if inputs.columns.empty:
        raise InputError(f"No column is left to predict {name!r} from. Keep at least one input.")
    target = _target(frame.loc[known, name], declared.get(name))
    input_types = {column: declared[column] for column in inputs if column in declared}
    held = _held_out(len(inputs), options.holdout, options.seed)
    Schema.infer(inputs, input_types)  # a fault in a held-out row is found now, not after sampling
    schema = Schema.infer(inputs[~held], input_types)

    unit = without_notes(frame)[1].get("units", {}).get(name)
    account = [
        f"Read {len(frame):,} rows from {options.table}.",
        "Target",
        f"  {target.describe()}" + (f", in {unit}" if unit else ""),
    ]
    if name not in declared and _may_be_discrete(target):
        account.append("  (Whole numbers: --type can make them ordinal, count or categorical.)")
    account.append("Inputs")
    for column, gaps in zip(schema.columns, inputs.isna().sum(), strict=True):
        account.append(f"  {column.describe()}" + (f"; {gaps:,} missing" if gaps else ""))
    if dropped:
        account.append(f"Columns left out: {listing(dropped, 20)}")
    absent = frame.index[~known]
    where = f", left out (at row {listing(absent, 5)})" if len(absent) else ""
    account.append(f"Rows without a target: {len(absent):,}{where}")
    if held.any():
        account.append(f"Rows held out for the report: {held.sum():,}")
    return Training(inputs, input_types, target, held, account)


def _read(options: Namespace) -> pd.DataFrame:
    """The table, with no warning about the cells of a column that is dropped."""
    with warnings.catch_warnings():
        for name in options.drop:
            warnings.filterwarnings("ignore", re.escape(f"Column {name!r} "), DataWarning)
        types = _types(options)
        return read_table(options.table, types=types, max_rows=MAX_ROWS, **reading(options))


def _types(options: Namespace) -> dict[str, Any]:
    """How to read the file. A dropped column is text, so that nothing in it can be refused."""
    types: dict[str, Any] = {}
    for name, kind in options.type:
        if name in types:
            raise InputError(f"Column {name!r} is given a type twice. Keep one --type.")
        numbered = kind == "ordered" and fold(name) == fold(options.target)
        types[name] = None if numbered else kind
    return types | dict.fromkeys(options.drop, "categorical")


def _target(values: pd.Series, declared: Any) -> Target:
    name, numeric = values.name, values.dtype.kind in "iuf"
    if isinstance(declared, list | range):
        return Target(values.astype(object), "ordinal", list(declared))
    if values.dtype.kind in "mM" or str(declared).startswith("binomial"):
        raise InputError(
            f"The target {name!r} cannot be a date or a binomial. Give dates as numbers of days, "
            f"and a score out of 30 as --type {name}=0..30."
        )
    if declared == "ordered":
        return _ordinal(values)
    if numeric:
        return Target(values, declared or "continuous")
    labels = values.astype(object).map(str)
    if labels.str.fullmatch("0|-?[1-9][0-9]{0,14}").all():
        labels = labels.astype(int)
    return Target(labels, "categorical")


def _ordinal(values: pd.Series) -> Target:
    """The levels are found from all rows, so that they include those of the held-out ones."""
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        return Target(values.astype(object), "ordinal", values.cat.categories.tolist())
    if values.dtype.kind not in "iuf":
        raise InputError(
            f"The order of the levels of {values.name!r} is not known. List them from low to "
            f"high, as in --type {values.name}=low,mid,high."
        )
    whole = not (values % 1).any()
    if not (values.max() - values.min() if whole else values.nunique() - 1) < MAX_LEVELS:
        raise InputError(
            f"As an ordinal, {values.name!r} would have over {MAX_LEVELS} levels. Make its type "
            "count or continuous, or list the levels that it can take."
        )
    levels = range(int(values.min()), int(values.max()) + 1) if whole else sorted(set(values))
    return Target(values, "ordinal", list(levels))


def _may_be_discrete(target: Target) -> bool:
    values = target.values
    return target.output == "continuous" and values.nunique() <= FEW and not (values % 1).any()


def _held_out(rows: int, fraction: float | None, seed: int) -> np.ndarray:
    count = 0 if fraction is None else max(1, round(fraction * rows))
    if rows - count < 2:
        raise InputError(
            f"--holdout {fraction} leaves {rows - count} of the {rows} rows, and a fit needs at "
            "least two. Hold out fewer."
        )
    return np.random.default_rng(seed).permutation(rows) < count
