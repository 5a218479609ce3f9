"""From a file to its cells, with one module for each format.

A format gives a `Grid` of text, in which the table has yet to be found, or `Typed` columns. To add
one, write its reader, and list it here with the bytes that it starts with.
"""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from emgp.errors import InputError
from emgp.tables.formats import archives, arrow, delimited, statistical, workbook
from emgp.tables.formats.damage import open_zip
from emgp.tables.formats.sheet_xml import part_names
from emgp.tables.formats.typed import Typed
from emgp.tables.layout.grid import Grid
from emgp.tables.limits import check_bytes
from emgp.tables.options import Options

_Reader = Callable[[Path, Options], AbstractContextManager[Grid | Typed]]
_READERS: dict[bytes, _Reader] = {
    rb"PAR1\x15": arrow.open_parquet,
    rb"ARROW1\0\0|FEA1.{0,60}\0": arrow.open_feather,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": statistical.open_stata,
    rb"\$FL[23]@\(#\)": statistical.open_spss,
    rb".{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT": statistical.open_spss_portable,
    rb"\0{12}\xc2\xea\x81\x60": statistical.open_sas,
    rb"HEADER RECORD\*{7}LIB": statistical.open_sas_transport,
    rb"\xd0\xcf\x11\xe0|PK\x03\x04": workbook.open_workbook,
}
_NOT_READ = {
    rb"%PDF": "a PDF document",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file (rds or RData)",
    rb"\x89HDF": "an HDF5 file",
    rb"SQLite format 3": "an SQLite database",
    rb"MATLAB [0-9.]+ MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "a tar, 7z, rar or zstd archive",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table[ >]))": "HTML or XML",
}
_DEEPEST = 2  # archives within archives


@contextmanager
def open_table(path: Path, options: Options, depth: int = 0) -> Iterator[Grid | Typed]:
    """A file's content. Its first bytes say what it is, which its name may not."""
    if path.name == "-" and not path.exists():
        raise InputError("Only emgp fit and emgp predict read standard input. Give a file's path.")
    if not path.exists():
        raise InputError("No such file exists. Check its name and its folder.")
    if not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device"
        raise InputError(f"This is {what}. Give the path of a file that holds a table.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        head = stream.read(512)
    if archives.is_compressed(head) or (head.startswith(b"PK\x03\x04") and _is_plain_zip(path)):
        if depth == _DEEPEST:
            raise InputError("This is an archive within archives. Unpack it.")
        with (
            archives.unpacked(path, options) as (inner, rest),
            open_table(inner, rest, depth + 1) as table,
        ):
            yield table
        return
    for start, what in _NOT_READ.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"This is {what}. Save the table as CSV, xlsx or Parquet.")
    readers = (read for start, read in _READERS.items() if re.match(start, head, re.DOTALL))
    named_parquet = head.startswith(b"PAR1") and path.suffix.lower() == ".parquet"
    otherwise: _Reader = arrow.open_parquet if named_parquet else delimited.open_delimited
    with next(readers, otherwise)(path, options) as table:
        yield table


def _is_plain_zip(path: Path) -> bool:
    """Workbooks are zip archives too."""
    try:
        with open_zip(path) as archive:
            return not {"[content_types].xml", "content.xml"} & set(part_names(archive))
    except zipfile.BadZipFile as error:
        raise InputError("This workbook or zip archive is damaged. Get another copy.") from error
