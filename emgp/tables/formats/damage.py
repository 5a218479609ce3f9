"""Which errors mean that a file is damaged. Any other is the system's, a library's or ours.

`zipfile` reports some flaws with errors that a mistake in a program raises too, so those are
caught at the one call that can raise them, and become one of `DAMAGE`.
"""

import gzip
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO

from emgp.errors import InputError

#: What the standard library raises on a damaged archive, and on nothing else.
DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)


def is_from_the_system(error: Exception) -> bool:
    """bzip2, Arrow and calamine also raise `OSError` on damage, but without an error's number."""
    return isinstance(error, OSError) and error.errno is not None


def open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (NotImplementedError, UnicodeDecodeError) as error:  # a version, or a name
        raise zipfile.BadZipFile(error) from error


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    if name not in archive.namelist() or archive.getinfo(name).header_offset < 0:
        raise zipfile.BadZipFile(f"{name} is missing")
    if archive.getinfo(name).flag_bits & 1:
        raise InputError("This zip archive has a password. Unpack it yourself.")
    try:
        return archive.open(name)
    except (NotImplementedError, UnicodeDecodeError) as error:  # a compression, or a name
        raise zipfile.BadZipFile(error) from error
