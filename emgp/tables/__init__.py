"""Files and data frames to typed columns."""

from emgp.tables.limits import (
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_LEVELS,
    MAX_ROWS,
    check_training_size,
)
from emgp.tables.names import find_column
from emgp.tables.read import read_table
from emgp.tables.schema import Schema
from emgp.tables.schema.column import KINDS, Column
from emgp.tables.values.censored import censored_bounds
from emgp.tables.write import write_csv, write_table

__all__ = [
    "KINDS",
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_LEVELS",
    "MAX_ROWS",
    "Column",
    "Schema",
    "censored_bounds",
    "check_training_size",
    "find_column",
    "read_table",
    "write_csv",
    "write_table",
]
