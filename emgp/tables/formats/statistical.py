"""Stata, SPSS and SAS files, with their value labels. Their declared missing values are gaps."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from emgp.errors import DataWarning, InputError
from emgp.tables import limits
from emgp.tables.formats.typed import Typed, check_shape, numbered
from emgp.tables.names import listing, tidy
from emgp.tables.options import Options
from emgp.tables.schema.column import Column
from emgp.tables.schema.wishes import Wishes
from emgp.tables.values.codes import blank_values
from emgp.tables.values.labels import all_numbers


@contextmanager
def _open(program: str, suffix: str, path: Path, options: Options) -> Iterator[Typed]:
    import pyreadstat  # slow to import, and most tables are not of these kinds

    reader = getattr(pyreadstat, f"read_{suffix}")
    how: dict[str, Any] = {"encoding": options.encoding} if suffix != "por" else {}
    try:
        _, about = reader(str(path), metadataonly=True, **how)
        names = [tidy(name) for name in about.column_names]
        chosen = {name: about.column_names[names.index(name)] for name in options.select(names)}
        widths = about.variable_storage_width
        row_size = max(8, sum(max(8, widths.get(stored) or 8) for stored in chosen.values()))
        if (about.number_rows or 0) > 0:
            check_shape(about.number_rows, len(chosen), options, about.number_rows * row_size)
        # Some files do not record their length.
        most = min(limits.MAX_FILE_BYTES // row_size, options.max_rows or limits.MAX_FILE_BYTES)
        frame, about = reader(str(path), usecols=list(chosen.values()), row_limit=most + 1, **how)
        labels = about.variable_value_labels
        if program == "SAS" and (catalog := _catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog), **how)[1].value_labels
            labels = {n: formats.get(f, {}) for n, f in about.variable_to_label.items()}
    except (pyreadstat.ReadstatError, UnicodeError, OverflowError) as e:
        raise InputError(
            f"This {program} file cannot be read ({e}). It is damaged, or its text is in another "
            "code page than it says: export it again, or name one, as in encoding='cp1252' "
            "(--encoding)."
        ) from e
    check_shape(len(frame), len(chosen), options, len(frame) * row_size)
    wishes = Wishes.of(names, options)
    columns = {}
    for name, stored in chosen.items():
        values = blank_values(numbered(frame[stored], name), wishes.codes(name))
        ordinal = about.variable_measure.get(stored) == "ordinal"
        columns[name] = _labelled(
            values, labels.get(stored, {}), ordinal, wishes.declared.get(name)
        )
    yield Typed(names, columns)


open_stata = partial(_open, "Stata", "dta")
open_spss = partial(_open, "SPSS", "sav")
open_spss_portable = partial(_open, "SPSS", "por")
open_sas = partial(_open, "SAS", "sas7bdat")
open_sas_transport = partial(_open, "SAS", "xport")


def _catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((file for file in beside if file.is_file()), None)


def _labelled(
    values: pd.Series, labels: Mapping[Any, str], ordinal: bool, declared: Column | None
) -> pd.Series:
    """The labels as categories in their codes' order, if every value has one. Else the codes."""
    numeric = values.dtype.kind in "iuf" or not any(isinstance(v, str) for v in values[:100])
    labels = {c: tidy(str(text)) for c, text in labels.items() if isinstance(c, str) != numeric}
    wants_codes = declared is not None and (
        not declared.has_levels or (bool(declared.levels) and all_numbers(declared.levels))
    )
    if not labels or wants_codes:
        return values
    present = set(values.dropna()) - {""}
    used = present & set(labels)
    if declared is None and used != present and numeric:
        if used:
            warnings.warn(
                f"Column {values.name!r} has labels for only some values, so it was read as "
                f"numbers: {listing([f'{code:g} = {labels[code]}' for code in sorted(used)])}. "
                f"If one marks a missing value, declare it with missing={{{values.name!r}: "
                f"[{max(used, key=abs):g}]}} (--missing).",
                DataWarning,
                stacklevel=2,
            )
        return values
    words = {c: labels.get(c) or str(c).removesuffix(".0") for c in sorted(present)}
    ordered = ordinal or (declared is not None and declared.kind == "ordered")
    levels = pd.CategoricalDtype(list(dict.fromkeys(words.values())), ordered)
    return values.map(words).astype(object).astype(levels)
