"""Writing tables."""

import csv
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from emgp.errors import InputError
from emgp.tables import read_table, write_csv, write_table


def written(frame, separator=","):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue()), delimiter=separator))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_cell_is_a_formula(text, dtype):
    frame = pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "y": 1})
    for separator in ",;\t":
        cells = [cell.strip() for row in written(frame, separator) for cell in row]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_numbers_and_plain_text_are_untouched():
    frame = pd.DataFrame({"a": [-1.5, np.nan], "b": [-2, "-3"], "c": ["x-y", "é, b"]}, [4, 4])
    assert written(frame) == [["a", "b", "c"], ["-1.5", "-2", "x-y"], ["", "-3", "é, b"]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_survive_a_round_trip(tmp_path, dtype):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(200, 2)) * 10.0 ** rng.integers(-30, 30, (200, 2))).astype(dtype)
    write_csv(pd.DataFrame(values, columns=["é", "b"]), tmp_path / "out.csv")
    np.testing.assert_array_equal(read_table(tmp_path / "out.csv")[["é", "b"]], values)


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space"):
        write_csv(pd.DataFrame({"a": [1]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["absent/out.csv", "."])
def test_unwritable_path(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / name)


@pytest.mark.parametrize("suffix", [".xlsx", ".XLSX", ".parquet", ".feather"])
def test_the_name_gives_the_format_and_text_stays_text(tmp_path, suffix):
    frame = pd.DataFrame({"=id": ["007", "=1+1", "#N/A"], "x": [0.1 + 0.2, np.nan, -1e-300]})
    path = tmp_path / f"out{suffix}"
    write_table(frame, path)
    if suffix.lower() == ".xlsx":
        rows = list(openpyxl.load_workbook(io.BytesIO(path.read_bytes())).active.rows)
        assert {row[0].data_type for row in rows} == {"s"}
        found = pd.DataFrame(
            [[cell.value for cell in row] for row in rows[1:]], columns=list(frame)
        )
    else:
        found = getattr(pd, f"read_{suffix[1:]}")(path)
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_a_format_that_is_not_written_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"does not write \.dta"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "out.dta")
    assert not list(tmp_path.iterdir())
