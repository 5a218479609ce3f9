"""What a table's rows are like, so that a row which is not one of them stands out."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import zip_longest

from emgp.tables.names import fold
from emgp.tables.values.forms import VALUES, look_of

_MOST_COLUMNS = 100  # of a wider table, only so many are looked at


class Profile:
    """From some tidy `rows` of cells. `codes` are the declared spellings of a missing value."""

    def __init__(self, rows: Sequence[Sequence[str]], codes: Collection[str] = ()) -> None:
        self.rows, self.codes = rows, codes
        self.columns = list(zip_longest(*rows, fillvalue=""))

    def look(self, cell: str) -> str:
        """The look of a cell, as one of `VALUES`, "gap" or "word". A limit is a number."""
        look = "gap" if cell in self.codes else look_of(cell)
        if look in VALUES:
            return "number" if look == "limit" else look
        return "gap" if look.startswith("gap") else "word"

    @cached_property
    def _looks(self) -> list[str]:
        looks = []
        step = len(self.columns) // _MOST_COLUMNS + 1
        for place, column in enumerate(self.columns):
            counts = Counter(map(self.look, column if place % step == 0 else ()))
            del counts["gap"]
            looks.append(max(counts, key=lambda k: (counts[k], k != "word"), default="gap"))
        return looks

    def holds(self, place: int) -> str:
        """The usual look of a column's cells."""
        return self._looks[place] if place < len(self._looks) else "gap"

    def has(self, place: int, cell: str) -> bool:
        """Whether a column has this word."""
        return place < len(self.columns) and fold(cell) in map(fold, self.columns[place])

    def most_words(self, place: int) -> int:
        """The words in a column's longest cell."""
        column = self.columns[place] if place < len(self.columns) else ()
        return max((len(cell.split()) for cell in column), default=0)

    def values_in(self, cells: Sequence[str]) -> list[int]:
        """The places where a row has the number, date or other value that its column holds."""
        return [
            place
            for place, cell in enumerate(cells)
            if self.holds(place) in VALUES and self.look(cell) == self.holds(place)
        ]

    def misfits_in(self, cells: Sequence[str]) -> list[int]:
        """The places where a row has something else than the values that its column holds."""
        return [
            place
            for place, cell in enumerate(cells)
            if self.holds(place) in VALUES and self.look(cell) not in ("gap", self.holds(place))
        ]

    def known_words_in(self, cells: Sequence[str]) -> list[int]:
        """The places where a row has a word that its column has too."""
        return [
            p for p, cell in enumerate(cells) if self.look(cell) == "word" and self.has(p, cell)
        ]
