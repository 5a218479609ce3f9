"""The type of each column, and the way from a data frame to the model's numbers."""

from emgp.tables.schema.column import KINDS, Column
from emgp.tables.schema.inference import FEW
from emgp.tables.schema.schema import Schema

__all__ = ["FEW", "KINDS", "Column", "Schema"]
