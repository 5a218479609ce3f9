"""Which encoding a text file is in."""

import codecs
import io
import re
import warnings
from pathlib import Path

import charset_normalizer

from emgp.errors import DataWarning, InputError

_BLOCK = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1258), 932, 936, 949, 950)]
REMEDY = "Name the encoding, as in encoding='cp1250' (--encoding), or save the file as CSV UTF-8."


def choose_encoding(path: Path, declared: str | None) -> str:
    """The encoding that the file marks, else the `declared` one, else one found from its bytes."""
    if declared is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=declared)
        except LookupError:
            raise InputError(f"There is no text encoding {declared!r}. {REMEDY}") from None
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
        raise InputError("This is not a text table. Save it as CSV, TSV, xlsx or Parquet.")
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
    """The likeliest Windows code page. No file records its own, so the choice is announced."""
    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t\r\n"]', block)) if not cell.isascii()]
    sample = b" ".join(cells[:500])
    as_utf8 = [cell.decode(errors="replace") for cell in cells]
    broken = [cell for cell in as_utf8 if "\ufffd" in cell]
    if len(broken) <= len(cells) / 2:
        raise InputError(
            f"The file mixes UTF-8 with another encoding, as in {broken[0][:60]!r}. "
            "Retype such cells, and save the file as CSV UTF-8."
        )
    found = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    best = found.best()
    western = sample.decode("cp1252", errors="replace")
    if best is None and "\ufffd" in western:
        raise InputError(f"The file is not UTF-8, and its encoding is not clear. {REMEDY}")
    encoding = "cp1252" if best is None or _looks_western(western) else best.encoding
    example = cells[0].decode(encoding, errors="replace")[:60]
    warnings.warn(
        f"The file is not UTF-8, and was read as {encoding}, which gives {example!r}. "
        f"Is that wrong? {REMEDY}",
        DataWarning,
        stacklevel=2,
    )
    return encoding


def _looks_western(text: str) -> bool:
    """Whether text read as cp1252 makes sense. On a few words the detector does no better.

    Other scripts show as runs of accented letters, and other Latin alphabets as symbols and rare
    letters inside words.
    """
    run = "[^\x00-\x7f]{4}|(?:^| )[\u00c0-\u00ff]{3}"
    symbols = "[\u00a3\u00a5\u00b3\u00b9\u00bc\u00be\u00bf\u00af\u0178]"
    inside = f"[A-Za-z]{symbols}[A-Za-z]|(?:^| )[\u00a3\u00af][a-z\u00f3]|[a-z][\u00b9\u0178]"
    return not re.search(f"\ufffd|{run}|{inside}", text)
