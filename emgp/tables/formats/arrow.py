"""Parquet and Feather files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.parquet as pq

from emgp.errors import InputError
from emgp.tables.formats.damage import is_from_the_system
from emgp.tables.formats.typed import Typed, check_shape, numbered
from emgp.tables.limits import check_bytes
from emgp.tables.names import tidy
from emgp.tables.options import Options

# The last two come from the names of the columns, and from pandas' account of them.
_DAMAGE = (pa.ArrowInvalid, pa.ArrowIndexError, OSError, UnicodeDecodeError, json.JSONDecodeError)


@contextmanager
def open_parquet(path: Path, options: Options) -> Iterator[Typed]:
    """The columns as `pandas.read_parquet` gives them."""
    _register_pandas_types()
    # In nanoseconds, Spark's and Hive's dates after 2262 would wrap around.
    with _unless_damaged("Parquet"), pq.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
        schema = file.schema_arrow
        names, chosen = _choose(schema, options)
        metadata, wanted = file.metadata, set(chosen.values())
        groups = (metadata.row_group(place) for place in range(metadata.num_row_groups))
        parts = (group.column(place) for group in groups for place in range(group.num_columns))
        size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema in wanted)
        check_shape(metadata.num_rows, len(chosen), options, size)
        # A text repeated in every row is stored once, so its size shows only as it is read.
        batches, size = [], 0
        for batch in file.iter_batches(8192, columns=list(chosen.values())):
            batches.append(_validated(batch))
            check_bytes(size := size + batch.nbytes, "Unpacked, the file")
        check_shape(sum(map(len, batches)), len(chosen), options)
    yield _typed(names, chosen, pa.Table.from_batches(batches), schema)


@contextmanager
def open_feather(path: Path, options: Options) -> Iterator[Typed]:
    """The columns as `pandas.read_feather` gives them."""
    _register_pandas_types()
    with _unless_damaged("Feather"), pa.OSFile(str(path)) as source:
        if source.read(4) == b"FEA1":  # the first version, which is never compressed
            whole = feather.read_table(path, memory_map=False)
            schema, stored = whole.schema, iter(whole.to_batches())
        else:
            file = pa.ipc.open_file(source)
            schema, stored = file.schema, map(file.get_batch, range(file.num_record_batches))
        names, chosen = _choose(schema, options)
        batches, rows, size = [], 0, 0
        for batch in (batch.select(list(chosen.values())) for batch in stored if len(batch)):
            batches.append(_validated(batch))
            rows, size = rows + len(batch), size + batch.nbytes
            check_shape(rows, len(chosen), options, size)
        check_shape(rows, len(chosen), options)
    yield _typed(names, chosen, pa.Table.from_batches(batches), schema)


def _register_pandas_types() -> None:
    """Arrow reads periods as bare integers until pandas has converted one in this process."""
    pa.array(pd.PeriodIndex([], freq="D").array)


@contextmanager
def _unless_damaged(kind: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowMemoryError, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"Arrow cannot read this {kind} file ({error}). Export it again, or as CSV."
        ) from error
    except _DAMAGE as error:
        if is_from_the_system(error):
            raise
        raise InputError(f"This {kind} file is damaged or cut short. Export it again.") from error


def _validated(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Arrow trusts a file's offsets and text until asked. Its rules for times are too strict."""
    for column in batch.columns:
        column.validate(full=not pa.types.is_temporal(column.type))
    return batch


def _choose(schema: pa.Schema, options: Options) -> tuple[list[str], dict[str, str]]:
    """The names, and the stored name of each chosen one. pandas' index is read only if named."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    stored = [
        name
        for name in schema.names
        if (name not in index and not name.startswith("__index_level_")) or options.mentions(name)
    ]
    names = [tidy(name) for name in stored]
    return names, {name: stored[names.index(name)] for name in options.select(names)}


def _typed(names: list[str], chosen: dict[str, str], table: pa.Table, schema: pa.Schema) -> Typed:
    described = (schema.pandas_metadata or {}).get("columns", [])
    # Parquet keeps a categorical of numbers as plain numbers.
    ordered = {
        column.get("field_name"): bool((column.get("metadata") or {}).get("ordered"))
        for column in described
        if column.get("pandas_type") == "categorical"
    }
    columns = {}
    for name, stored in chosen.items():
        column = table[stored]
        try:
            values = column.to_pandas(integer_object_nulls=True)
            if isinstance(values.dtype, pd.PeriodDtype):
                values = values.dt.to_timestamp()
        except (pa.ArrowException, ValueError) as error:
            raise InputError(
                f"Column {name!r}, of the type {column.type}, cannot be converted ({error}). "
                "Export it as numbers or text, or leave it out."
            ) from error
        if stored in ordered and not isinstance(values.dtype, pd.CategoricalDtype):
            values = pd.Series(pd.Categorical(values, ordered=ordered[stored]))
        columns[name] = numbered(values, name)
    return Typed(names, columns, {})
