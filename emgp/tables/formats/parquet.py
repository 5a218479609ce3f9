"""The columns of a Parquet file, which come with their types."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from emgp.errors import InputError
from emgp.tables.formats.layout import select
from emgp.tables.frames import as_dates, as_numbers, content
from emgp.tables.limits import check_bytes, check_rows
from emgp.tables.names import tidy


def read_parquet(
    path: Path, columns: Sequence[str] | None, max_rows: int | None
) -> tuple[list[str], dict[str, pd.Series]]:
    """Every column's name, and the values of the chosen `columns`, with rows counted from 1."""
    try:
        with pq.ParquetFile(path) as file:
            stored = [n for n in file.schema_arrow.names if not n.startswith("__index_level_")]
            names = [tidy(name) for name in stored]
            chosen = {name: stored[names.index(name)] for name in select(names, columns)}
            _check_size(file.metadata, set(chosen.values()), max_rows)
            table = file.read(list(chosen.values()))
            index = pd.RangeIndex(1, len(table) + 1, name="row")
            values = {name: table[original].to_pandas() for name, original in chosen.items()}
    except (pa.ArrowException, OSError) as error:
        raise InputError("This Parquet file is damaged or cut short. Export it again.") from error
    return names, {name: _plain(v.set_axis(index).rename(name)) for name, v in values.items()}


def _check_size(metadata: pq.FileMetaData, chosen: set[str], max_rows: int | None) -> None:
    """A small file can unpack to a huge table, so its size is taken from its own account."""
    if not metadata.num_rows or not chosen:
        raise InputError("The file is empty. It needs at least one row and one column.")
    check_rows(metadata.num_rows, max_rows)
    groups = (metadata.row_group(place) for place in range(metadata.num_row_groups))
    parts = (group.column(place) for group in groups for place in range(group.num_columns))
    size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema in chosen)
    check_bytes(max(size, 8 * metadata.num_rows * len(chosen)), "Unpacked, the file")


def _plain(values: pd.Series) -> pd.Series:
    """`values` in the dtype that the same column would have from a CSV file."""
    held = content(values)
    if held == "booleans":
        return values.astype("boolean" if values.hasnans else bool)
    if held == "text":
        return values
    plain = as_dates(values) if held == "dates" else as_numbers(values)
    return pd.Series(plain, values.index, name=values.name)
