"""Files in a code page, which no file records."""

import pytest

from emgp.errors import DataWarning, InputError

# ruff: noqa: RUF001


def saved(words, encoding):
    return "".join(f"{word},1\n" for word in ["town", *words]).replace("1", "y", 1).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Zoë größe São"),
        ("cp1252", "café"),
        ("cp1252", "µg/m³"),
        ("cp1252", "¿dañado? año sí"),
        ("cp1252", "België Italië Roemenië"),
        ("cp1252", "São não Goiânia região"),
        ("mac_roman", "Zürich Köln Düsseldorf München"),
        ("cp850", "Zürich Köln Düsseldorf München"),
        ("cp1250", "Łódź Wrocław Białystok Częstochowa"),
        ("cp1250", "Plzeň muž žena Třebíč Děčín"),
        ("cp1254", "İstanbul kadın Muğla Eskişehir hayır"),
        ("cp1257", "Šiauliai Klaipėda Panevėžys amžius ūgis mažų"),
        ("cp1251", "Москва Казань"),
        ("cp1253", "Αθήνα Πάτρα"),
        ("cp1255", "ירושלים חיפה זכר נקבה כן"),
        ("cp1256", "القاهرة الرياض"),
        ("cp874", "กรุงเทพ เชียงใหม่"),
        ("cp932", "東京 大阪 はい"),
        ("cp936", "北京 上海 广州"),
        ("cp936", "男 女 年龄 城市"),
        ("cp949", "서울 부산 대구"),
        ("cp950", "台北 高雄 年齡"),
    ],
)
def test_code_page_is_found_and_announced(read, encoding, words):
    with pytest.warns(DataWarning, match=f"read as {encoding}.*--encoding"):
        assert list(read(saved(words.split(), encoding))["town"]) == words.split()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("encoding", "word"), [("cp936", "北京"), ("cp1255", "לא")])
def test_close_call_is_refused_until_the_encoding_is_named(read, encoding, word):
    content = saved([word], encoding)
    with pytest.raises(InputError, match=f"too little text.*'{word}' in {encoding}.*--encoding"):
        read(content)
    assert read(content, encoding=encoding)["town"].item() == word


def test_western_reading_of_a_close_call_shows_its_rival(read):
    with pytest.warns(DataWarning, match="'Forlì' in cp1252 or 'Forlě' in cp1250"):
        assert read(saved(["Forlì"], "cp1252"))["town"].item() == "Forlì"


def test_word_that_is_utf8_by_chance_is_not_a_mixture(read):
    words = ["女", "城市"]  # the first is also U+016E in UTF-8
    assert list(read(saved(words, "cp936"), encoding="gbk")["town"]) == words
    with pytest.warns(DataWarning, match="read as cp936"):
        assert list(read(saved(words, "cp936"))["town"]) == words


def test_first_accent_may_come_late(read):
    with pytest.warns(DataWarning, match="cp1252"):
        table = read(saved(["x" * 2000] * 600 + ["Köln"], "cp1252"))
    assert table["town"].iloc[-1] == "Köln"


def test_mark_outranks_the_named_encoding(read):
    assert read(saved(["Köln"], "utf-8-sig"), encoding="cp1251")["town"].item() == "Köln"
