"""What calamine does not tell of a sheet: its extent, formulas without values, and ods merges."""

import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree

from emgp.tables.formats.damage import open_member

Place = tuple[int, int]  # a row and a column, from 0
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})[0-9]+"[^>]*(?<!/)>')
_NO_VALUE = re.compile(rb"f>\s*(?:<(?:\w+:)?v ?/>|<v></v>|</(?:\w+:)?c>)")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_BLOCK = 1 << 22


class MalformedWorkbook(Exception):
    """A workbook lacks a part that its format requires, or has a senseless one."""


@dataclass
class Survey:
    """At least the `rows` and `columns` that a sheet's filled cells span."""

    rows: int = 0
    columns: int = 0
    bare_formulas: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)


def survey(archive: zipfile.ZipFile, title: str | None) -> Survey:
    """Look over the sheet `title`, if any, at far less cost than loading it."""
    if is_ods(archive):
        return _survey_ods(archive, title)
    if title is None or "xl/workbook.xml" not in part_names(archive):
        return Survey()
    with _open_part(archive, _part_of(archive, title)) as stream:
        return _survey_xlsx(stream)


def is_ods(archive: zipfile.ZipFile) -> bool:
    return "content.xml" in part_names(archive)


def part_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each part's name as it is stored, by its name in lower case and with forward slashes."""
    return {name.lower().replace("\\", "/"): name for name in archive.namelist()}


def _open_part(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    return open_member(archive, part_names(archive).get(name.lower(), name))


def _events(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, ElementTree.Element]]:
    """The start and the end of each element in a part."""
    with _open_part(archive, name) as stream:
        try:
            yield from ElementTree.iterparse(stream, ("start", "end"))
        except (ElementTree.ParseError, LookupError, ValueError) as error:  # or an odd encoding
            raise MalformedWorkbook(error) from error


def _parse(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    _, root = list(_events(archive, name))[-1]
    return root


def _part_of(archive: zipfile.ZipFile, title: str) -> str:
    sheets = _parse(archive, "xl/workbook.xml").iterfind(".//{*}sheet")
    attributes = next((sheet.attrib for sheet in sheets if sheet.get("name") == title), {})
    keys = [value for name, value in attributes.items() if name.endswith("}id")]
    for link in _parse(archive, "xl/_rels/workbook.xml.rels"):
        if link.get("Id") in keys:
            target = link.get("Target", "")
            return target[1:] if target.startswith("/") else f"xl/{target}"
    raise MalformedWorkbook(f"No part holds the sheet {title!r}.")


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := stream.read(_BLOCK):
        rows, end, after = block.rpartition(b"row>")
        if end:
            yield rest + rows
        rest = after if end else rest + after


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _survey_xlsx(stream: IO[bytes]) -> Survey:
    found = Survey(columns=1)
    for xml in _whole_rows(stream):
        last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
        cells = _CELL.findall(xml, max(last_value - 100_000, 0), last_value)
        found.rows = max([found.rows, *(int(row) for _, row in cells)])
        letters = {*_FAR_COLUMN.findall(xml), *(column for column, _ in cells)}
        found.columns = max([found.columns, *map(_column, letters)])
        for bare in _NO_VALUE.finditer(xml):
            start = xml.rfind(b"<", 0, xml.rfind(b' r="', 0, bare.start()))
            cell = _CELL.match(xml, start)
            # A formula whose result is empty text has been computed.
            if cell and b't="str"' not in cell[0]:
                formula = re.sub(
                    "<[^>]*>", "", xml[cell.end() : bare.end()].decode(errors="replace")
                )
                place = int(cell[2]) - 1, _column(cell[1]) - 1
                found.bare_formulas[place] = f"={html.unescape(formula)}"
    return found


def _survey_ods(archive: zipfile.ZipFile, title: str | None) -> Survey:
    found, row, chosen = Survey(), 0, False
    for event, element in _events(archive, "content.xml"):
        if event == "start" and element.tag == f"{_TABLE}table":
            row, chosen = 0, element.get(f"{_TABLE}name") == title
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            height = _count(element, "rows-repeated")
            _survey_row(element, row, height, found, chosen)
            row += height
            element.clear()
    return found


def _count(element: ElementTree.Element, what: str) -> int:
    count = element.get(f"{_TABLE}number-{what}", "1")
    try:
        return int(count)
    except ValueError as error:
        raise MalformedWorkbook(f"The number of {what} is {count!r}.") from error


def _survey_row(
    cells: ElementTree.Element, row: int, height: int, found: Survey, chosen: bool
) -> None:
    """calamine loads every sheet of an ods file at once, so the extent of each counts."""
    column = 0
    for cell in cells:
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if chosen and down * across > 1:
            found.merged.append(((row, column), (row + down - 1, column + across - 1)))
        column += _count(cell, "columns-repeated")
        if len(cell):
            found.rows, found.columns = max(found.rows, row + height), max(found.columns, column)
