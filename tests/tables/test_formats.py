"""Workbooks and Parquet files."""

import datetime

import openpyxl
import pandas as pd
import pytest

from emgp.errors import InputError
from emgp.tables import limits, read_table

CSV = "x,word,flag,day\n1.234,None,true,2024-01-02\n,b,false,\n1e-09,,true,2024-03-04 10:30\n"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("save", [pd.DataFrame.to_excel, pd.DataFrame.to_parquet])
def test_every_format_gives_the_same_table(read, tmp_path, save):
    expected = read(CSV)
    save(expected, tmp_path / "saved.xlsx", index=False)
    table = read_table((tmp_path / "saved.xlsx").rename(tmp_path / "misnamed.csv"))
    pd.testing.assert_frame_equal(table.set_axis(expected.index), expected, check_exact=True)


def test_sheet_with_title_margin_and_numbers_typed_as_text(tmp_path):
    rows = [["Title"], [], [None, "x", "day"], [None, 1.234, datetime.date(2024, 1, 2)], []]
    table = read_table(workbook(tmp_path / "a.xlsx", data=[*rows, [None, "2,5"]]))
    assert table["x"].to_dict() == {4: 1.234, 6: 2.5}
    assert table["day"][4] == pd.Timestamp("2024-01-02")


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", First=[["x"], [1]], Second=[["x"], [2]])
    with pytest.raises(InputError, match=r"'First', 'Second'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'Third'"):
        read_table(path, sheet="Third")
    assert [read_table(path, sheet=s)["x"].item() for s in ("second", 3, "3")] == [2, 2, 2]


@pytest.mark.parametrize("order", [("notes", "data"), ("data", "notes")])
def test_sheet_of_notes_is_passed_over(tmp_path, order):
    sheets = {"notes": [["Exported in May"], ["Ask Ann"]], "data": [["x"], [1]]}
    path = workbook(tmp_path / "a.xlsx", **{title: sheets[title] for title in order})
    assert read_table(path).to_dict("list") == {"x": [1]}


def test_formatted_blank_is_a_gap(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], [1, 2], [], [2], [3, 6]]:
        book.active.append(row)
    book.active["B4"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx")["y"].dropna().to_dict() == {2: 2, 5: 6}


def test_formula_without_a_saved_value_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, 2], [2, "=A3*2"], [3, 6]])
    with pytest.raises(InputError, match=r"row 3.*formula"):
        read_table(path)
    assert list(read_table(path, columns=["x"])["x"]) == [1, 2, 3]


def test_parquet_keeps_order_and_drops_the_index(tmp_path):
    grade = pd.Categorical(["lo", "hi"], ["lo", "hi"], ordered=True)
    pd.DataFrame({"grade": grade, "n": [1, 2]}, ["a", "b"]).to_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet", types={"n": "categorical"})
    assert list(table) == ["grade", "n"]
    assert table["grade"].dtype == grade.dtype
    assert table["n"].dtype == "category"
    assert list(table.index) == [1, 2]


def test_size_limit_applies_to_the_unpacked_table(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 15_000)
    pd.DataFrame({"x": [0.0] * 5000}).to_parquet(tmp_path / "a.parquet")
    workbook(tmp_path / "a.xlsx", data=[["x"]] + [[0]] * 300)
    for name in ("a.parquet", "a.xlsx"):
        with pytest.raises(InputError, match="Unpacked"):
            read_table(tmp_path / name)
