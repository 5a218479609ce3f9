"""A random table, written in each format and layout, is read back."""

import bz2
import csv
import datetime
import gzip
import lzma
import warnings
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from emgp.errors import DataWarning
from emgp.tables import read_table
from emgp.tables.formats import delimited
from emgp.tables.layout import grid
from tests.tables import writers

WORDS = ["ctrl", "low dose", "a, b", "a; b", 'the "old" one', "Köln", "北京", "None"]


def random_table(seed):
    """Words, a date and some numbers, the last two in any order and with gaps."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([12, 40, 150]))
    start = datetime.date(1990, 1, 1)
    columns = {
        "day": [start + datetime.timedelta(int(d)) for d in rng.integers(0, 15_000, rows)],
        "dose": rng.gamma(2, 10, rows).round(2),
        "visits": rng.integers(1, 60, rows).astype(float),
        "change": (rng.normal(size=rows) * 10.0 ** rng.integers(-2, 5)).round(6),
    }
    table = pd.DataFrame({name: columns[name] for name in rng.permutation(list(columns)).tolist()})
    table = table.mask(rng.random(table.shape) < 0.05)
    table.insert(0, "arm", rng.choice(rng.permutation(WORDS)[:3], rows).tolist())
    return table


def assert_same(found, table):
    expected = table.assign(day=pd.to_datetime(table["day"]).astype("datetime64[us]"))
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_exact=True)


def text(path, rows, separator=",", decimal=".", opener=open):
    def written(cell):
        if cell is None:
            return "NA" if separator == " " else ""
        return repr(cell).replace(".", decimal) if isinstance(cell, float) else cell

    with opener(path, "wt", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter=separator).writerows([map(written, row) for row in rows])


def zipped(path, rows):
    text(path.with_name("inner.csv"), rows)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path.with_name("inner.csv"), "data/inner.csv")
        archive.writestr("README.txt", "About the data")


def summary(label, table, statistic):
    numbers = getattr(table.select_dtypes(float), statistic)().round(2).to_dict()
    return [label, *(numbers.get(name) for name in table.columns[1:])]


def cases(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


GRIDS = {
    "commas": text,
    "semicolons": partial(text, separator=";", decimal=","),
    "tabs": partial(text, separator="\t"),
    "spaces": partial(text, separator=" "),
    "gzip": partial(text, opener=gzip.open),
    "bzip2": partial(text, separator="|", opener=bz2.open),
    "xz": partial(text, opener=lzma.open),
    "zip": zipped,
    "xlsx": writers.xlsx,
    "ods": writers.ods,
}
# The rows of a file for a table, and how many warnings they give.
LAYOUTS = {
    "plain": (lambda t: [list(t), *cases(t)], 0),
    "title": (lambda t: [["Trial"], [], list(t), *cases(t)], 0),
    "comments": (lambda t: [*[["#made", "by", "us"], ["#"]] * 70, list(t), *cases(t)], 1),
    "units": (lambda t: [list(t), ["text", *["(mg)"] * 4], *cases(t)], 1),
    "notes": (lambda t: [list(t), *cases(t), [], ["Source: our own"], ["Provisional"]], 1),
    "joined": (lambda t: [list(t), *cases(t[:7]), list(t), *cases(t[7:])], 1),
    "summaries": (
        lambda t: [
            list(t),
            summary("Total", t, "sum"),
            *cases(t[:6]),
            summary("Subtotal", t[:6], "sum"),
            *cases(t[6:]),
            summary("Subtotal", t[6:], "sum"),
            summary("Mean", t, "mean"),
            summary("SD", t, "std"),
        ],
        1,
    ),
}
TYPED = {
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "stata": pyreadstat.write_dta,
    "spss": pyreadstat.write_sav,
    "compressed spss": partial(pyreadstat.write_sav, compress=True),
    "sas": pyreadstat.write_xport,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", GRIDS)
def test_each_layout_in_each_format(tmp_path, form, layout):
    arrange, expected_warnings = LAYOUTS[layout]
    for repeat in range(2):
        table = random_table([list(GRIDS).index(form), list(LAYOUTS).index(layout), repeat])
        GRIDS[form](tmp_path / "table", arrange(table))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert_same(read_table(tmp_path / "table"), table)
        assert [w.category for w in caught] == [DataWarning] * expected_warnings


@pytest.mark.parametrize("form", GRIDS)
def test_no_header_in_each_format(tmp_path, form):
    table = random_table(list(GRIDS).index(form))
    GRIDS[form](tmp_path / "table", cases(table))
    found = read_table(tmp_path / "table", header=False)
    assert list(found) == [f"x{place}" for place in range(5)]
    assert_same(found.set_axis(table.columns, axis=1), table)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", TYPED)
def test_each_format_with_types(tmp_path, form, seed):
    table = random_table(seed)
    TYPED[form](table, str(tmp_path / "table"))
    assert_same(read_table(tmp_path / "table"), table)


@pytest.mark.filterwarnings("ignore::emgp.errors.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_fast_ways_agree_with_the_plain_ones(tmp_path, monkeypatch, seed):
    """Arrow's parser against Python's, and plain numbers against the general reader."""
    rng = np.random.default_rng(seed)
    rows = cases(pd.concat([random_table(seed)] * 20)[:400])
    for odd in ([], ["# a comment"], ["two\nlines", *rows[0][1:]], [" padded ", *rows[0][1:]]):
        rows.insert(int(rng.integers(110, len(rows))), odd)
    GRIDS[list(GRIDS)[seed % 3]](tmp_path / "table", [list(random_table(seed)), *rows])
    monkeypatch.setattr(delimited, "_SAMPLE_LINES", 20)
    monkeypatch.setattr(delimited, "_STRETCH", 300)
    fast = read_table(tmp_path / "table")
    monkeypatch.setattr(delimited._Text, "_by_arrow", lambda *_: None)
    monkeypatch.setattr(grid, "read_plain", lambda _: None)
    pd.testing.assert_frame_equal(fast, read_table(tmp_path / "table"), check_exact=True)
    assert fast.index[-1] == len(rows) + 1
