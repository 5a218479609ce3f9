"""Rows under the header that are not cases: comments, notes, and the header over again."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgp.errors import InputError
from emgp.tables.layout.grid import COMMENTS, Cells, announce
from emgp.tables.layout.header import Header
from emgp.tables.layout.profile import Profile
from emgp.tables.names import quoted, tidy
from emgp.tables.values.cells import SPREADSHEET_ERRORS
from emgp.tables.values.forms import VALUES

_MOST_NOTES = 500
_OPENING = re.compile(
    r"(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|legend|key|quelle|fuente|fonte|notas?"
    r"|anmerkung(?:en)?|\u6ce8|\u6765\u6e90|\u8d44\u6599\u6765\u6e90) ?[:\uff1a]"
    r"|[*\u2020\u2021\u00a9]+ ?[^\W\d]|\([0-9]+ rows?\b|(?://|%) ",
    re.IGNORECASE,
)


def find_notes(
    columns: Sequence[Cells], filled: np.ndarray, ragged: Mapping[int, list[str]], header: Header
) -> np.ndarray:
    """Which rows are left out, (rows,), given the number of `filled` cells in each."""
    numbers = columns[0].rows.to_numpy()
    comments = _comments(columns[0], filled, ragged, header.profile) & (filled > 0)
    repeats = _repeated_headers(columns, header.names) & ~comments
    notes = np.zeros(len(numbers), bool)
    texts: dict[int, str] = {}

    def is_note(place: int, below: bool) -> bool:
        number = numbers[place]
        cells = ragged.get(number) or [column.text[place].as_py() for column in columns]
        cells = [tidy(cell) for cell in cells]
        texts[place] = next(filter(None, cells), "")
        return _is_note(cells, header.profile, number in ragged, below)

    rows = np.flatnonzero((filled > 0) & ~comments & ~repeats)
    for place in _tail(rows, numbers, filled, is_note):
        notes[place] = True
    lone = (filled[rows] == 1) & (sum(map(bool, header.names)) > 2)
    doubtful = np.isin(numbers[rows], list(ragged)) | (lone & (lone.sum() <= _MOST_NOTES))
    for place in rows[doubtful & ~notes[rows]]:
        notes[place] = is_note(place, False)
        if not notes[place] and numbers[place] in ragged:
            _refuse_ragged(numbers[place], ragged[numbers[place]], len(columns))
    announce(numbers[comments], COMMENTS, columns[0].text.filter(comments)[:1].to_pylist())
    announce(numbers[repeats], ("the header again",) * 2, [next(filter(None, header.names), "")])
    announce(
        numbers[notes], ("a note", "notes"), [texts[int(place)] for place in np.flatnonzero(notes)]
    )
    return comments | repeats | notes


def _tail(
    rows: np.ndarray, numbers: np.ndarray, filled: np.ndarray, is_note: Callable[[int, bool], bool]
) -> list[int]:
    """The places of the notes under the table.

    Under an empty row or a plain note, any text is a note, provided that no case follows it.
    """
    tail: list[int] = []
    for place in rows[:0:-1][:_MOST_NOTES]:
        if not is_note(place, True):
            break
        tail.insert(0, place)
    above = rows[len(rows) - len(tail) - 1] if tail else 0
    for start, place in enumerate(tail):
        apart = numbers[place] > numbers[above] + 1 or not filled[above + 1 : place].all()
        if (apart and filled[place] < filled[above]) or is_note(place, False):
            return tail[start:]
        above = place
    return []


def _is_note(cells: list[str], table: Profile, ragged: bool, below: bool) -> bool:
    """Whether a row is prose. `below` the table, it need only be unlike a case."""
    places = [place for place, cell in enumerate(cells) if cell]
    if not places or table.look(cells[places[0]]) != "word":
        return False
    first, text = places[0], cells[places[0]]
    others = Profile([row for row in table.rows if row[: len(cells)] != cells], table.codes)
    values = table.values_in(cells)
    among_values = table.holds(first) in VALUES
    if not among_values and others.has(first, text):
        return False
    if _OPENING.match(text) and (ragged or among_values or not values):
        return True
    # Other notes in the sample must not pass for the column's own long cells.
    cases = Profile([row for row in others.rows if sum(map(bool, row)) > 1], table.codes)
    words = len(" ".join(cells).split())
    longer = len(text.split()) > (1 if among_values else cases.most_words(first))
    if values:
        return ragged and longer and len(values) == 1 and len(text.split()) > 2
    if others.known_words_in(cells) or (len(table.columns) == 1 and not among_values):
        return False
    if len(places) > 1 and not (ragged or table.misfits_in(cells)):
        return False
    return below or (longer and (words > 2 or ragged or ":" in text))


def _comments(
    first: Cells, filled: np.ndarray, ragged: Mapping[int, list[str]], table: Profile
) -> np.ndarray:
    """A # that starts a row may also start a label, such as #12 or #ff0000, or an error."""
    marked = np.array(pc.starts_with(first.text, "#"), bool)
    if not marked.any():
        return marked
    marked &= ~np.array(pc.is_in(pc.utf8_lower(first.text), pa.array(SPREADSHEET_ERRORS)), bool)
    misshapen = first.rows.isin(list(ragged))
    whole = (filled > 0) & ~misshapen
    if marked[whole].all():
        return marked & misshapen
    rest = Profile([row[:1] for row in table.rows if not row[0].startswith("#")], table.codes)
    spaced = np.array(pc.match_substring_regex(first.text, "^#+(?: |$)"), bool)
    overflow = np.array(pc.match_substring_regex(first.text, "^###+$"), bool) & (filled > 1)
    return marked & ~overflow & (misshapen | spaced | (rest.holds(0) in VALUES))


def _repeated_headers(columns: Sequence[Cells], names: list[str]) -> np.ndarray:
    """Files joined end to end have their header more than once."""
    named = [(column, name) for column, name in zip(columns, names, strict=True) if name]
    same = np.full(len(columns[0].rows), len(named) > 1 and any(c.plain is None for c, _ in named))
    for column, name in named:
        if not same.any():
            break
        same &= np.array(pc.equal(column.text, name), bool)
    return same


def _refuse_ragged(number: int, cells: list[str], width: int) -> None:
    raise InputError(
        f"Row {number} has {len(cells)} cell(s), but the header has {width}. It starts with "
        f"{quoted(cells[0])}. Give each row one cell for each column, and put quotes around a "
        "cell that contains the separator."
    )
