"""What must hold of any table."""

import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from emgp.errors import DataWarning, InputError
from emgp.tables import Schema, write_csv
from emgp.tables.values.numerals import PLAIN


def examples(count):
    """The same examples on every run. `read` overwrites its one file, so they may share it."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
    )


ROWS = st.tuples(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["None", "Köln", "a, b", "a; b", 'the "old" one', "北京"]),
    st.dates(),
)
LABELS = st.sampled_from(["a", "A", " a", "b", "B ", 1, 1.0, "1", True, 2.5, None])
PIECES = [*(bytes([byte]) for byte in b',;\t\n\r" -.%#e019x\0\xe9\x81'), b"NA", b"1/2/2024"]


@examples(25)
@given(
    rows=st.lists(ROWS, min_size=1, max_size=5),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    marks=st.sampled_from([",.", ";,", "\t.", "|."]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Survey of 2024"]),
)
def test_any_saved_form_gives_the_values(read, rows, encoding, marks, line_end, title):
    separator, decimal = marks
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=line_end)
    writer.writerows([[title], ["x", "word", "day"]])
    writer.writerows([repr(x).replace(".", decimal), word, day] for x, word, day in rows)
    table = read(stream.getvalue().encode(encoding), decimal=decimal)
    xs, words, days = zip(*rows, strict=True)
    assert (tuple(table["x"]), tuple(table["word"])) == (xs, words)
    assert_array_equal(table["day"], np.array(days, "datetime64[us]"))


@examples(60)
@given(st.lists(st.sampled_from(PIECES), max_size=20), st.sampled_from([b"", b"a,b\n1,", b"a\n"]))
def test_any_bytes_give_a_table_or_a_message(read, pieces, start):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        try:
            table = read(start + b"".join(pieces))
        except InputError as error:
            assert re.search(r"table\.csv: \w.*\.$", str(error))
        else:
            assert table.size > 0


@examples(25)
@given(st.lists(LABELS, max_size=12), st.integers(0, 100))
@example([True, 1, 1.0, "1"], 3)
def test_row_order_does_not_matter(labels, seed):
    X = np.array(["a", *labels], dtype=object)[:, None]
    order = np.random.default_rng(seed).permutation(len(X))
    schema = Schema.infer(X, ["categorical"])
    assert repr(Schema.infer(X[order], ["categorical"])) == repr(schema)
    assert_array_equal(schema.encode(X[order]), schema.encode(X)[order])


@examples(60)
@given(st.text('=+-@ \t\r\n",;a1', max_size=6))
def test_written_text_is_one_cell_and_no_formula(text):
    stream = io.StringIO()
    write_csv(pd.DataFrame({"a": [text], "b": 1}), stream)
    _, (cell, _) = csv.reader(io.StringIO(stream.getvalue()))
    assert cell.replace("'", "") == re.sub("\r\n?", "\n", text)
    assert re.fullmatch(PLAIN, cell) or not cell.lstrip().startswith(tuple("=+-@"))
