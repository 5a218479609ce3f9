"""What separates the cells of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

from emgp.tables.layout.grid import is_comment
from emgp.tables.values.forms import VALUES, look_of
from emgp.tables.values.numerals import PATTERNS

MARKS = "\t;,|"  # in a tie the earlier wins, as commas also stand inside numbers
SPACE = " "  # stands for any run of spaces and tabs


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each row."""
    if separator == SPACE:
        lines = map(single_spaced, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def single_spaced(text: str) -> str:
    """Whole lines with one space between cells, and R's escaped quotes as a CSV has them."""
    text = text.replace("\t", " ").replace('\\"', '""')
    while "  " in text:
        text = text.replace("  ", " ")
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def choose_separator(head: list[str]) -> str:
    """The separator that cuts the most of a file's first lines into one same number of cells."""
    filled = [line for line in head if line.strip()]
    lines = [line for line in filled if not is_comment(line)]
    if len(lines) < 2:
        lines = filled
    cuts = {mark: _cut(lines, mark) for mark in MARKS}
    best = max(cuts, key=lambda mark: len(cuts[mark]))
    if _is_spaced(lines, best, cuts[best]):
        return SPACE
    if best == "," and "," not in "".join(lines[:1]):
        with_comma = [line.strip() for line in lines if "," in line]
        if with_comma and all(re.fullmatch(PATTERNS[","], line) for line in with_comma):
            return ";"  # a single column, with decimal commas
    return best if cuts[best] else ","


def _cut(lines: list[str], separator: str) -> list[list[str]]:
    """The rows of the commonest length over 1, or none if the file seems to have one column."""
    rows: list[list[str]] = []
    with suppress(csv.Error):  # reported with its row when the file is read
        rows.extend(split(lines, separator))
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    last = rows[-12:]
    under_titles = 2 * sum(len(cells) > 1 and _has_value(cells[:30]) for cells in last) > len(last)
    if not widths or (len(rows[0]) == 1 and widths.total() < len(rows) / 3 and not under_titles):
        return []
    # Many lines of a title may agree by chance, but they have no numbers in them.
    valued = Counter(
        len(cells) for cells in rows[-30:] if len(cells) > 1 and _has_value(cells[:30])
    )
    width = (valued or widths).most_common(1)[0][0]
    return [cells for cells in rows if len(cells) == width]


def _has_value(cells: Iterable[str]) -> bool:
    return any(look_of(cell) in VALUES for cell in cells)


def _is_spaced(lines: list[str], rival: str, rival_rows: list[list[str]]) -> bool:
    """Spaces also stand inside names, labels and times, so they need better evidence."""
    if rival_rows and not _has_value(rival.join(rival_rows[0]).split()):
        return False  # the rival has a header
    rows = _cut(lines, SPACE)
    quoted = bool(lines) and lines[0].lstrip().startswith('"')
    if not rows or any(cell.endswith((",", ";", "|")) for cell in rows[-1][:-1]):
        return False
    row_names = len(next(split(lines, SPACE))) == len(rows[0]) - 1
    if len(rows) + (row_names and quoted) <= len(rival_rows):
        return False
    if quoted and not rival_rows:
        return True
    if len(rows) < len(lines) and not row_names and all(look_of(x) in VALUES for x in lines[-3:]):
        return False  # one column of times, or of numbers with a unit
    if not rival_rows and len(lines[0].split()) == 1 and _has_value(rows[0]):
        return False  # one column, under its name
    return _has_value(rows[-1]) or (len(rows[0]) > 2 and len(rows) == len(lines) > 2)
