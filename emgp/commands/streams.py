"""Standard streams that are closed, and a table that comes through a pipe."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from emgp._files import expanded
from emgp.errors import InputError


def replace_closed() -> None:
    """Point each closed standard stream at the null device.

    Otherwise the next file opened would take its descriptor, and receive what a library prints.
    They are opened in order, since each takes the lowest free descriptor.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode, encoding="utf-8", closefd=False))


def require_stdout() -> None:
    if sys.__stdout__ is None:
        raise InputError("Standard output is closed. Name a file to write with --out.")


@dataclass(frozen=True)
class _Copy:
    """A file that is opened by its `path`, and has its source's `name` in messages."""

    path: Path
    name: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.name


@contextmanager
def as_file(table: str) -> Iterator[str | os.PathLike[str]]:
    """`table`, or a temporary copy if it is "-" or a pipe, which could be read only once."""
    from emgp.tables.formats.archives import copy_within_limit  # --help must not wait for pandas

    path = expanded(table)
    if table != "-" and not path.is_fifo():
        yield table
        return
    name = "standard input" if table == "-" else table
    with ExitStack() as stack:
        source = sys.stdin.buffer if table == "-" else stack.enter_context(path.open("rb"))
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="emgp-"))) / "table"
        if source.isatty() or not copy_within_limit(source, copy, f"So far, {name}"):
            raise InputError(f"Nothing came on {name}. Pipe a table in, or give a file's path.")
        yield _Copy(copy, name)
