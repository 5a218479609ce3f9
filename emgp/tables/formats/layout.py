"""Where the table lies among a file's rows: its header, and the cells under each name."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from emgp.errors import DataWarning, InputError
from emgp.tables.limits import check_columns, check_rows
from emgp.tables.names import find_column, listing, matches, narrow, quoted, suggestion, tidy
from emgp.tables.values.cells import MISSING, trimmed
from emgp.tables.values.dates import DATE
from emgp.tables.values.numerals import NUMERAL

Row = tuple[int, list[str]]  # its number in the file, and its cells
_SAMPLE_ROWS = 100
_BLOCK_CELLS = 200_000
_VALUE = re.compile(f"{NUMERAL}|{DATE}")


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


class BareFormula(str):
    """A formula in a workbook that no spreadsheet has yet computed."""


@dataclass(frozen=True)
class Cells:
    """A column as trimmed `text`, indexed by row number, and which cells are `stored` numbers."""

    text: pd.Series
    stored: np.ndarray


def select(names: Sequence[str], columns: Sequence[str] | None) -> list[str]:
    """The `names` that `columns` asks for, in the file's order. By default, all."""
    for wanted in columns or ():
        if not matches(names, wanted):
            raise InputError(f"There is no column {wanted!r}. {suggestion(names, wanted)}")
    distinct = list(dict.fromkeys(names))
    chosen = set(distinct if columns is None else (find_column(distinct, c) for c in columns))
    repeated = [name for name, count in Counter(names).items() if count > 1 and name in chosen]
    if repeated:
        raise InputError(
            f"The header has duplicate names: more than one column is called {listing(repeated)}. "
            "Give each column its own name."
        )
    check_columns(len(chosen), targets=1)
    return [name for name in distinct if name in chosen]


def gather(
    rows: Iterator[Row], columns: Sequence[str] | None, max_rows: int | None, delimited: bool
) -> tuple[list[str], dict[str, Cells]]:
    """Every name in the header, and the cells of the chosen `columns`."""
    rows = (row for row in rows if "".join(row[1]).strip(" \t\u00a0\x1a"))
    head = _head(rows)
    if not head:
        raise InputError("The file is empty. It needs a row of column names, then the data.")
    start = _find_header([(number, [tidy(cell) for cell in cells]) for number, cells in head])
    header = [tidy(cell) for cell in head[start][1]]
    if start + 1 == len(head):
        raise InputError(f"There are no rows of data under the header in row {head[start][0]}.")
    names = [name for name in header if name]
    places = {name: header.index(name) for name in select(names, columns)}
    body = _regular(chain(head[start + 1 :], rows), header, delimited, columns is None)

    numbers: list[int] = []
    text: dict[str, list[pa.Array]] = {name: [] for name in places}
    stored: dict[str, list[bool]] = {name: [] for name in places}
    while block := list(islice(body, max(1, _BLOCK_CELLS // len(header)))):
        numbers.extend(number for number, _ in block)
        check_rows(len(numbers), max_rows)
        for name, place in places.items():
            cells = [row[place] for _, row in block]
            text[name].append(pa.array(cells, pa.large_string()))
            if not delimited:
                _check_computed(name, block, place)
                stored[name].extend(isinstance(cell, StoredNumber) for cell in cells)
    index = pd.Index(numbers, name="row")
    return names, {
        name: Cells(
            trimmed(
                pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(parts)), index, name=name)
            ),
            np.zeros(len(index), bool) if delimited else np.array(stored[name]),
        )
        for name, parts in text.items()
    }


def _head(rows: Iterator[Row]) -> list[Row]:
    """The first rows, among which the header is sought: fewer of them in a very wide file."""
    head: list[Row] = []
    cells = 0
    for row in islice(rows, _SAMPLE_ROWS):
        head.append(row)
        cells += len(row[1])
        if cells > _BLOCK_CELLS and sum(len(r) > len(row[1]) / 2 for _, r in head) > 3:
            break
    return head


def _check_computed(name: str, block: list[Row], place: int) -> None:
    for number, cells in block:
        if isinstance(cells[place], BareFormula):
            raise InputError(
                f"Column {name!r} has {quoted(cells[place])} in row {number}, a formula saved "
                "without its value. Open the workbook in a spreadsheet and save it again."
            )


def _regular(
    rows: Iterator[Row], header: list[str], delimited: bool, all_columns: bool
) -> Iterator[Row]:
    """`rows`, each checked against the header and at least as long as its names."""
    width = max(place for place, name in enumerate(header) if name) + 1
    unnamed = {place for place, name in enumerate(header) if not name and all_columns}
    for number, cells in rows:
        beyond = len(cells) > len(header) and "".join(cells[len(header) :]).strip()
        if delimited and (beyond or len(cells) < width):
            raise InputError(
                f"Row {number} has {len(cells)} cell(s), but the header has {width}. It starts "
                f"with {quoted(cells[0])}. Give each row one cell for each column, put quotes "
                "around a cell that contains the separator, and delete notes under the table."
            )
        if beyond and all_columns:
            unnamed.update(range(len(header), len(cells)))
        for place in [p for p in sorted(unnamed) if p < len(cells) and cells[p].strip()]:
            unnamed.remove(place)
            _unnamed_column(place, number, cells[place], is_first=not any(header[:place]))
        yield number, cells + [""] * (width - len(cells)) if len(cells) < width else cells


def _unnamed_column(place: int, number: int, value: str, is_first: bool) -> None:
    if not is_first:
        raise InputError(
            f"Column {place + 1} has no name in the header, but has {quoted(value)} in row "
            f"{number}. Name the column, or delete it."
        )
    warnings.warn(
        f"Column {place + 1} has no name, so it was taken for row labels and left out. "
        "Name it if it holds data.",
        DataWarning,
        stacklevel=2,
    )


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(narrow(cell)))


def _find_header(head: list[Row]) -> int:
    """The place of the header among a file's first rows that are not empty.

    It is the first row that spans most of the table, unless a later row of words shows that
    what came before was a title.
    """
    rows = [cells for _, cells in head]
    sizes = [_filled(cells) for cells in rows]
    lower = sorted(sizes[len(rows) // 2 :])
    width = lower[len(lower) // 2]
    start = next(
        place
        for place, cells in enumerate(rows)
        if sizes[place] > width / 2 or (width == 2 and len(cells) == 2 and not cells[0])
    )
    for place in range(start + 1, min(len(rows) - 1, 30)):
        above = rows[start:place]
        comments = all(cells[0].startswith("#") and cells[0].count(" ") for cells in above)
        wider = sizes[place] > max(sizes[start:place]) + (not rows[start][0] and any(rows[start]))
        apart = head[place][0] > head[place - 1][0] + 1 and max(sizes[start:place]) <= 2
        apart = apart and place <= 5 and head[place + 1][0] == head[place][0] + 1
        if (comments or wider or apart) and _could_name(rows[place], rows[place + 1 :]):
            start = place
            break
    _check_is_header(head[start], rows[start + 1 :])
    return start


def _could_name(cells: list[str], below: list[list[str]]) -> bool:
    """Whether `cells` are all words, with numbers or dates under at least one of them."""
    if cells[0].startswith("# ") or any(
        _is_value(cell) or cell.lower() in MISSING for cell in cells if cell
    ):
        return False
    return any(name and _is_value(cell) for name, cell in zip(cells, below[0], strict=False))


def _check_is_header(header: Row, below: list[list[str]]) -> None:
    """Refuse a first row that is like those below it. Years, or 0, 1, 2, ... may be names."""
    number, cells = header
    values = [cell for cell in cells if _is_value(cell)]
    if not values or not below:
        return
    pairs = list(zip(cells, below[0], strict=False))
    if any(cell and not _is_value(cell) and _is_value(under) for cell, under in pairs):
        return
    counting = values == [str(place) for place in range(len(values))]
    if counting or all(re.fullmatch("(19|20)[0-9]{2}", value) for value in values):
        return
    raise InputError(
        f"Row {number} looks like data, not a header: {listing(cells, 5)}. "
        "Add a row of column names above the data."
    )
