"""The rows of one sheet of an Excel workbook."""

import datetime
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from emgp.errors import InputError
from emgp.tables.formats.layout import BareFormula, Row, StoredNumber
from emgp.tables.limits import check_bytes
from emgp.tables.names import listing, matches

# What openpyxl and the layers under it raise on a damaged file. XML errors are SyntaxErrors.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError)
_Values = tuple[int, tuple[Any, ...]]  # a row's number, and what openpyxl finds in it


@contextmanager
def open_sheet(path: Path, sheet: str | int | None) -> Iterator[Iterator[Row]]:
    """The rows of `sheet`: a name, or a position counted from 1. Formulas give their values."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), "Unpacked, the file")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            with _open(path, data_only=True) as book:
                chosen = _choose(book.worksheets, sheet)
                with closing(_formulas(path, chosen.title)) as formulas:
                    yield _rows(chosen, formulas)
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(
            "This is not an xlsx workbook, or it is damaged. Unpack it if it is a zip archive; "
            "otherwise open it in a spreadsheet and save it as xlsx or CSV."
        ) from error


@contextmanager
def _open(path: Path, data_only: bool) -> Iterator[Any]:
    import openpyxl  # slow to import, and most tables are not workbooks

    with (
        path.open("rb") as stream,  # given a path, openpyxl would go by its extension
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=data_only)) as book,
    ):
        yield book


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        tops = {sheet: _top(sheet) for sheet in sheets if sheet.sheet_state == "visible"}
        tables = [sheet for sheet, top in tops.items() if not _only_notes(top)]
        filled = tables or [sheet for sheet, top in tops.items() if top]
        if len(filled) > 1:
            raise InputError(
                f"The workbook has several sheets with data: {listing([s.title for s in filled])}. "
                f"Choose one, as in sheet={filled[0].title!r} (--sheet)."
            )
        return (filled or sheets)[0]
    if isinstance(wanted, str) and (found := matches(titles, wanted)):
        return sheets[titles.index(found[0])]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(
        f"There is no sheet {wanted!r}. Give sheet (--sheet) as one of {listing(titles, 20)}, "
        "or as a position counted from 1."
    )


def _top(sheet: Any) -> list[list[Any]]:
    """The filled cells in each of a sheet's first rows that has any."""
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = (row for row in islice(sheet.values, 1000) if any(v is not None for v in row))
    return [[value for value in row if value is not None] for row in islice(rows, 30)]


def _only_notes(top: list[list[Any]]) -> bool:
    return all(len(row) == 1 and isinstance(row[0], str) for row in top)


def _formulas(path: Path, title: str) -> Generator[_Values, None, None]:
    """The sheet's numbered rows again, with formulas for values. It is opened at first use."""
    with _open(path, data_only=False) as book:
        book[title].reset_dimensions()
        yield from enumerate(book[title].values, 1)


def _rows(sheet: Any, formulas: Iterator[_Values]) -> Iterator[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell.value) for cell in row]
        # A cell saved with no value is a formatted blank, or a formula that a program wrote.
        blanks = [
            place
            for place, cell in enumerate(row)
            if cell.value is None and cell.data_type == "n" and cell is not EMPTY_CELL
        ]
        if blanks:
            written = next(values for at, values in formulas if at == number)
            for place in blanks:
                if written[place] is not None:
                    cells[place] = BareFormula(getattr(written[place], "text", written[place]))
        yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(days=1)
    if isinstance(value, float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
