"""The rows of a CSV or TSV file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path

from emgp.errors import InputError
from emgp.tables.formats.encodings import choose_encoding, remedy
from emgp.tables.formats.layout import Row
from emgp.tables.values.numerals import PATTERNS

SEPARATORS = "\t;,|"  # in a tie the earlier wins, as commas also stand inside numbers
_SAMPLE_LINES = 200
_LONGEST_LINE = 10_000_000


@contextmanager
def open_delimited(path: Path, encoding: str | None) -> Iterator[tuple[Iterator[Row], str]]:
    """The file's rows, read as they are asked for, and its separator."""
    encoding = choose_encoding(path, encoding)
    try:
        with path.open(encoding=encoding) as stream:
            lines = _checked(iter(lambda: stream.readline(_LONGEST_LINE), ""))
            head = list(islice(lines, _SAMPLE_LINES))
            if head and (hint := re.fullmatch(r'"?sep=(.)"?[\s,;]*', head[0], re.IGNORECASE)):
                separator, head = hint[1], head[1:]  # Excel obeys this line, and hides it
            else:
                separator = _separator(head)
            yield _rows(chain(head, lines), separator), separator
    except UnicodeError as error:
        raise InputError(
            f"The file is not valid {encoding} text. Is it in another encoding? {remedy()}"
        ) from error


def _checked(lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) == _LONGEST_LINE or "\0" in line:
            raise InputError(
                f"Line {number} is not text from a table: the file is damaged, or of another "
                "kind. Save it again as CSV UTF-8."
            )
        yield line.removeprefix("\ufeff")


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(head: list[str]) -> str:
    """The separator that cuts the most lines into one same number of cells."""
    lines = [line for line in head if line.strip() and not line.startswith("#")] or head
    scores = {separator: _agreement(lines, separator) for separator in SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if best == "," and "," not in "".join(lines[:1]):
        with_comma = [line.strip() for line in lines if "," in line]
        if with_comma and all(re.fullmatch(PATTERNS[","], line) for line in with_comma):
            return ";"  # a single column, with decimal commas
    return best if scores[best] else ","


def _agreement(lines: list[str], separator: str) -> int:
    widths: list[int] = []
    with suppress(csv.Error):  # reported with its row when the file is read
        widths.extend(len(cells) for cells in _split(lines, separator))
    split = Counter(width for width in widths if width > 1)
    if not split or (widths[0] == 1 and split.total() < len(widths) / 3):
        return 0
    return max(split.values())


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Numbered as in a spreadsheet, where a cell with line breaks is still in one row."""
    exhausted = False

    def watched() -> Iterator[str]:
        nonlocal exhausted
        yield from lines
        exhausted = True

    # Strict reading would catch an open quote, but would also refuse a space after a closing one.
    number = 0
    with suppress(csv.Error):
        for cells in _split(watched(), separator):
            if exhausted:
                break
            number += 1
            yield number, cells
        else:
            return
    raise InputError(
        f"Row {number + 1} has a quotation mark that is never closed, or a cell too long to read. "
        "Close or remove the quotation mark, or shorten the cell."
    )
