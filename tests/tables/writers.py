"""Rows saved in the formats that pandas alone cannot write."""

import datetime
import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl

_NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)


def xlsx(path, rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, shown in (formats or {}).items():
        book.active[cell].number_format = shown
    book.save(path)
    return path


def xlsb(path, rows, merged=()):
    """Words and numbers. A merged cell is its first and last row, then columns, all from 0."""
    cells = b""
    for place, row in enumerate(rows):
        cells += _record(0, struct.pack("<I13x", place))
        for column, value in enumerate(row):
            if isinstance(value, str):
                cells += _record(6, struct.pack("<I4x", column) + _wide(value))
            elif value is not None:
                cells += _record(5, struct.pack("<I4xd", column, value))
    extent = _record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    merges = b"".join(_record(176, struct.pack("<4I", *span)) for span in merged)
    sheet = extent + _between(145, cells) + _between(177, merges, struct.pack("<I", len(merged)))
    listed = _record(156, struct.pack("<2I", 0, 1) + _wide("rId1") + _wide("data"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("_rels/.rels", _link("officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/_rels/workbook.bin.rels", _link("worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/workbook.bin", _between(131, _between(143, listed)))
        archive.writestr("xl/worksheets/sheet1.bin", _between(129, sheet))
    return path


def _record(kind, data=b""):
    """A record of xlsb, of under 128 bytes. Its kind is written seven bits to a byte."""
    start = [kind] if kind < 128 else [128 + kind % 128, kind // 128]
    return bytes([*start, len(data)]) + data


def _between(kind, records, data=b""):
    """The record that ends a group is of the kind after the one that begins it."""
    return _record(kind, data) + records + _record(kind + 1)


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _link(kind, target):
    kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
    link = f'<Relationship Id="rId1" Type="{kind}" Target="{target}"/>'
    return f"<Relationships>{link}</Relationships>"


def ods(path, rows):
    """A cell in bytes is its own XML."""
    body = "".join(
        f"<table:table-row>{''.join(map(_ods_cell, row or [None]))}</table:table-row>"
        for row in rows
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_NAMESPACES}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def _ods_cell(value):
    if isinstance(value, bytes):
        return value.decode()
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, str):
        kind = 'office:value-type="string"'
    elif isinstance(value, datetime.date):
        kind = f'office:value-type="date" office:date-value="{value}"'
    else:
        kind = f'office:value-type="float" office:value="{value}"'
    return f"<table:table-cell {kind}><text:p>{escape(str(value))}</text:p></table:table-cell>"
