"""Which encoding a text file is in."""

import codecs
import io
import re
import warnings
from pathlib import Path

from emgp.errors import DataWarning, InputError
from emgp.tables.formats.codepages import readings
from emgp.tables.names import quoted

_BLOCK = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_WORDS = 300
_CLEAR = 2.5  # nats by which one reading must beat the others: odds of about 12 to 1


def remedy(example: str = "cp1250") -> str:
    """What to do about an encoding that is in doubt."""
    return f"Name it, as in encoding={example!r} (--encoding), or save the file as CSV UTF-8."


def choose_encoding(path: Path, declared: str | None) -> str:
    """The encoding that the file marks, else the `declared` one, else one found from its bytes."""
    if declared is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=declared)
        except LookupError:
            raise InputError(f"There is no text encoding {declared!r}. {remedy()}") from None
    with path.open("rb") as stream:
        head = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if declared is not None:
        return declared
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 10, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in head:
        raise InputError(
            "This is not a text table: it holds NUL bytes, and is in no format that emgp knows. "
            "Save it as CSV, xlsx or Parquet."
        )
    block = _first_block_not_utf8(path)
    return "utf-8" if block is None else _code_page(block)


def _first_block_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return block
    return b"".join(decoder.getstate()[:1]) or None


def _code_page(block: bytes) -> str:
    """The likeliest code page. No file records its own, so the choice is announced.

    A close call is refused, unless it goes to cp1252: nearly every short Western word is also a
    possible word in some other Latin code page.
    """
    words = [word for word in dict.fromkeys(re.split(rb'[,;"\s]', block)) if not word.isascii()]
    _check_not_mixed(words)
    sample = [word[:100] for word in words[:_SAMPLE_WORDS]]
    ranked = readings(sample)
    lowest, best = ranked[0]
    close = [page for cost, page in ranked if cost < lowest + _CLEAR]
    example = max(sample, key=lambda word: len({word.decode(page, "replace") for page in close}))
    shown = [f"{quoted(example.decode(page, 'replace'))} in {page}" for page in close]
    if len(close) > 1 and best != "cp1252":
        raise InputError(
            "The file is not UTF-8, and has too little text to tell its encoding: the same bytes "
            f"are {' or '.join(shown)}. {remedy(best)}"
        )
    warnings.warn(
        f"The file is not UTF-8, and was read as {best}: it has {' or '.join(shown)}. "
        f"Is it in another encoding? {remedy(ranked[1][1])}",
        DataWarning,
        stacklevel=2,
    )
    return best


def _check_not_mixed(words: list[bytes]) -> None:
    as_utf8 = [word.decode(errors="replace") for word in words]
    broken = [word for word in as_utf8 if "\ufffd" in word]
    # One or two double-byte characters are now and then valid UTF-8 by chance.
    chance = sum(len(word) <= 2 and "\ufffd" not in word for word in as_utf8)
    if broken and len(broken) <= len(words) - len(broken) - chance:
        raise InputError(
            f"The file mixes UTF-8 with another encoding, as in {quoted(broken[0])}. "
            "Retype such cells, and save the file as CSV UTF-8."
        )
