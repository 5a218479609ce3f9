"""How plausible some bytes are as text in each legacy code page.

A table has too few words for a general detector, which looks for running prose. What a few words
do show is whether their letters belong to one language, and stand where letters of that language
stand. A reading's cost is a rough negative log probability of that, in nats.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

# ruff: noqa: RUF001

# Each language's letters outside ASCII, the commoner first.
_WESTERN = (
    "éèàêçôâîûùëïœ",  # French
    "üäößé",  # German
    "ëéïèöó",  # Dutch
    "óíáéñúü",  # Spanish
    "ãçáéíóêõúâôà",  # Portuguese
    "àèéòùìóíçï",  # Italian, Catalan
    "äåöøæé",  # Nordic
    "ðáíóþæöúéý",  # Icelandic
)
_CENTRAL = (
    "łęąóżśćńź",  # Polish
    "íáěéřčýžšůúňťďó",  # Czech
    "áíčýžšéľúťňôóäď",  # Slovak
    "áéöóőíüúű",  # Hungarian
    "čšžćđ",  # Croatian, Slovene
    "ăţşîâ",  # Romanian
)
_BALTIC = ("ėšųįžąūčę", "āēīšūņļžķčģ", "äõüöšž")
_CYRILLIC = ("оаеинтрсвлкмдпуяыьзгбчйжхшцюфщэъё", "оаніиертвксдлумпязьбгчйхцжюшїєфщ")
_HANGUL = (
    "이다의는에을를가하한고지로기사서은도리자대시인수아어정일부나전구스적상해제주국장보라"
    "성동소화원공경여남우만조위신문마비연계용유무치관오학내미중과개트요교분선회세거방산생"
    "드명모물실안영간업진재그없있입니합습년월법통체호행단터키프크포군종울천광강북음품금량"
)
_SYMBOLS = "°µ²³£€±×§©®½‰№«»“”„‘…•ºª¿¡"
_JOINERS = "’´–—·\u00a0"  # these may also stand between two letters

_ASCII, _SYMBOL, _FOREIGN, _MISPLACED, _NONSENSE = 3.0, 5.0, 8.0, 6.0, 14.0
Cost = Callable[[str], float]


def _alphabet(letters: str, share: float) -> Cost:
    """The cost of a character, where `letters` make up this `share` of a word."""
    weights = {letter: math.exp(-3 * rank / len(letters)) for rank, letter in enumerate(letters)}
    total = sum(weights.values())

    def cost(char: str) -> float:
        letter = "ı" if char == "İ" else char.lower()
        if letter in weights:
            return -math.log(share * weights[letter] / total) + char.isupper()
        if char in _SYMBOLS + _JOINERS:
            return _SYMBOL
        return _FOREIGN if char.isalpha() else _NONSENSE

    return cost


def _ideographs(page: str, common: range, char: str) -> float:
    """The cost of a double-byte character. Each standard keeps its `common` ones together."""
    if char in _HANGUL or (page == "cp932" and "ぁ" <= char <= "ー"):
        return 5.0
    code = char.encode(page, errors="replace")
    if len(code) == 1:  # half-width kana, or no character at all
        return _FOREIGN if "ｦ" <= char <= "ﾟ" else _NONSENSE
    extension = page in ("cp936", "cp949") and code[1] < 0xA1
    if int.from_bytes(code) in common and not extension:
        return 9.0 if page == "cp949" else 8.0
    return 8.0 if "！" <= char <= "～" or char in "\u3000、。℃" else _NONSENSE


def _latin(*alphabets: str) -> list[Cost]:
    return [_alphabet(letters, 0.25) for letters in alphabets]


# For each code page, the cost of its being used at all, and its languages.
_PAGES: dict[str, tuple[float, list[Cost]]] = {
    "cp1252": (0, _latin(*_WESTERN)),
    "cp1250": (3, _latin(*_CENTRAL)),
    "cp1254": (3.5, _latin("ıüşçğöâ")),
    "cp1257": (4, _latin(*_BALTIC)),
    "mac_roman": (4, _latin(*_WESTERN)),  # Excel's "CSV (Macintosh)"
    "cp850": (4, _latin(*_WESTERN)),  # and its "CSV (MS-DOS)"
    "cp1251": (2, [_alphabet(letters, 1) for letters in _CYRILLIC]),
    "cp1253": (4, [_alphabet("αοτεινρσκηπμςυλίάόέγδήωχύθφώβξζψ", 1)]),
    "cp1255": (4, [_alphabet("יוהתלרמאבשנקעדחפםסכטןגצזךףץ", 1)]),
    "cp1256": (4, [_alphabet("اليمرونتةدبعسفكقهحجأصشطخإزىضغذثئءظآؤپگکچ", 1)]),
    "cp874": (
        4,
        [_alphabet("านรอกเ่งม้ัีลยวดทิสตะบปคหแพขจไใ็ุืูช์โำผึถศซณษธญภฟฐฉฝฮฤ", 1)],
    ),
    "cp932": (2, [partial(_ideographs, "cp932", range(0x889F, 0x9873))]),
    "cp936": (2, [partial(_ideographs, "cp936", range(0xB0A1, 0xD7FA))]),
    "cp949": (2, [partial(_ideographs, "cp949", range(0xB0A1, 0xC8FF))]),
    "cp950": (3, [partial(_ideographs, "cp950", range(0xA440, 0xC67F))]),
}


def _pair_cost(first: str, second: str) -> float:
    """What it adds that two characters, not both ASCII, stand side by side."""
    if first + second in ("m²", "m³", "d’", "l’"):  # far commoner than other symbols
        return -_SYMBOL / 2
    if first.isalpha() and second in "¿¡":
        return _MISPLACED
    if first.islower() and second.isupper() and first != "µ":
        return _MISPLACED
    if first in "ςךםןףץةى" and second.isalpha():  # forms that end a word
        return _MISPLACED
    if first.isalpha() and second.isalpha() and "µ" not in (first, second):
        if (first < "\u0250") != (second < "\u0250"):  # a Latin letter beside another script
            return _MISPLACED
        return 1.5 if "\x7f" < min(first, second) < "\u0250" else 0.0
    return _MISPLACED if first in "²³£€" and second.isalpha() else 0.0


def readings(words: Sequence[bytes]) -> list[tuple[float, str]]:
    """(cost, code page) for each different way to read `words`, the most plausible first."""
    found: dict[str, tuple[float, str]] = {}
    for page, (prior, languages) in _PAGES.items():
        text = " ".join(word.decode(page, errors="replace") for word in words)
        counts = Counter(char for char in text if not char.isascii())
        letters = min(sum(n * cost(char) for char, n in counts.items()) for cost in languages)
        order = sum(_pair_cost(a, b) for a, b in pairwise(text) if not (a + b).isascii())
        rest = _ASCII * (len(text) - counts.total()) + _NONSENSE * counts["\ufffd"]
        reading = (prior + letters + order + rest, page)
        found[text] = min(reading, found.get(text, reading))
    return sorted(found.values())
