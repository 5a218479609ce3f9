"""The rows of one sheet of an Excel workbook."""

import datetime
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from emgp.errors import InputError
from emgp.tables.layout import Row, StoredNumber
from emgp.tables.limits import check_bytes
from emgp.tables.names import listing, matches

# What openpyxl and the layers under it raise on a damaged file. XML errors are SyntaxErrors.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError)


@contextmanager
def open_sheet(path: Path, sheet: str | int | None) -> Iterator[Iterator[Row]]:
    """The rows of `sheet`: a name, or a position counted from 1. Formulas give their values."""
    import openpyxl  # slow to import, and most tables are not workbooks

    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), "Unpacked, the file")
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
                yield _rows(_choose(book.worksheets, sheet))
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(
            "This is not an xlsx workbook, or it is damaged. Unpack it if it is a zip archive; "
            "otherwise open it in a spreadsheet and save it as xlsx or CSV."
        ) from error


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _filled(sheet)]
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


def _filled(sheet: Any) -> bool:
    return any(any(cells) for _, cells in islice(_rows(sheet), 1000))


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, [_text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(days=1)
    if isinstance(value, float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
