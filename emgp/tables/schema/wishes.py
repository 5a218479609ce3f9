"""The caller's options, matched to the columns that a file turns out to have."""

from collections.abc import Sequence
from dataclasses import dataclass

from emgp.tables.names import find_column
from emgp.tables.options import Options
from emgp.tables.schema.column import VERBATIM, Column, declared_columns
from emgp.tables.values.codes import codes_by_name, codes_of


@dataclass(frozen=True)
class Wishes:
    """The `declared` types, `missing` codes and `censored` columns, under the file's own names."""

    options: Options
    declared: dict[str, Column]
    missing: dict[str, list[str]]
    censored: frozenset[str]

    @classmethod
    def of(cls, header: Sequence[str], options: Options) -> "Wishes":
        names = list(dict.fromkeys(filter(None, header)))
        return cls(
            options,
            declared_columns(names, options.types),
            codes_by_name(names, options.missing),
            frozenset(find_column(names, name) for name in options.censored),
        )

    @property
    def literal(self) -> list[str]:
        """The columns whose labels are to be taken as they stand."""
        return [name for name, c in self.declared.items() if c.levels or c.kind == VERBATIM]

    def codes(self, name: str) -> tuple[str, ...]:
        """What marks a missing value in one column."""
        return codes_of(name, self.missing)
