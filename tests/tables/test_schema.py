"""Frames and arrays to the model's numbers."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import check_estimator

from emgp._registry import from_json, to_json
from emgp.errors import DataWarning, InputError
from emgp.tables import MAX_COLUMNS, MAX_LEVELS, Schema, find_column

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:.*spellings that were merged")


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "age": pd.array([30, None, 50], "Int64"),
            "town": ["York", " york", "Ayr"],
            "smoker": [True, None, False],
            "grade": pd.Categorical(["hi", "lo", None], ["lo", "mid", "hi"], ordered=True),
            "seen": pd.to_datetime(["1970-01-02T13:00+01:00", None, "1970-01-01T01:00+01:00"]),
            "dose": pd.Categorical([0.5, 10, 2]),
        },
        index=[7, 7, 9],
    )


def test_kinds_and_codes(frame):
    before = frame.copy()
    schema = Schema.infer(frame)
    assert [column.describe() for column in schema.columns] == [
        "age: continuous",
        "town: categorical, 2 levels ('Ayr', 'york')",
        "smoker: categorical, 2 levels (False, True)",
        "grade: ordered, 3 levels from low to high ('lo', 'mid', 'hi')",
        "seen: date",
        "dose: categorical, 3 levels (0.5, 2.0, 10.0)",
    ]
    x = schema.encode(frame)
    assert_array_equal(x, [[30, 1, 1, 2, 1.5, 0], [NAN, 1, NAN, 0, NAN, 2], [50, 0, 0, NAN, 0, 1]])
    assert (x.dtype, x.flags.c_contiguous, schema.named) == (np.float64, True, True)
    pd.testing.assert_frame_equal(frame, before)


def test_every_container_encodes_alike(frame):
    schema = Schema.infer(frame)
    shuffled = frame.iloc[:, ::-1].rename(columns=str.upper).assign(extra=[{}, [], 1j])
    arrow = frame.convert_dtypes(dtype_backend="pyarrow")
    for X in (shuffled, arrow, frame.to_numpy(), frame.to_numpy().tolist(), frame.astype(object)):
        assert_array_equal(schema.encode(X), schema.encode(frame))


@pytest.mark.parametrize("gap", [None, NAN, pd.NA, pd.NaT])
def test_any_gap_suits_any_column(frame, gap):
    assert np.isnan(Schema.infer(frame).encode([[gap] * 6])).all()


def test_survives_json_and_decodes(frame):
    schema = Schema.infer(frame, {"age": "binomial:60"})
    loaded = from_json(json.loads(json.dumps(to_json(schema), allow_nan=False)))
    assert repr(loaded) == repr(schema)
    x = loaded.encode(frame)
    decoded = {c.name: c.decode(x[:, j]) for j, c in enumerate(loaded.columns)}
    assert list(decoded["grade"]) == ["hi", "lo", None]
    assert decoded["seen"][0] == np.datetime64("1970-01-02T12:00")
    assert_array_equal(loaded.encode(pd.DataFrame(decoded)), x)


@pytest.mark.parametrize(
    ("cells", "kind", "encoded"),
    [
        ([Decimal("1.5"), 2], "continuous", [1.5, 2]),
        (["1.5", "NA", "2"], "continuous", [1.5, NAN, 2]),
        (["10", "9"], "categorical", [1, 0]),
        (["None", "a", " "], "categorical", [1, 0, NAN]),
        ([None, None], "continuous", [NAN, NAN]),
        ([datetime.date(1970, 1, 3), None], "date", [2, NAN]),
        (["1970-01-03", "4 Jan 1970"], "date", [2, 3]),
        ([pd.Timestamp(0, tz="UTC"), pd.Timestamp(0, tz="Asia/Tokyo")], "date", [0, 0]),
        ([datetime.timedelta(hours=12), None], "continuous", [0.5, NAN]),
    ],
)
def test_python_objects(cells, kind, encoded):
    X = [[cell] for cell in cells]
    schema = Schema.infer(X)
    assert (schema.columns[0].kind, schema.named) == (kind, False)
    assert_array_equal(schema.encode(X)[:, 0], encoded)


def test_encoding_is_a_copy_and_honours_masks():
    X = np.ones((2, 1))
    assert not np.shares_memory(Schema.infer(X).encode(X), X)
    assert_array_equal(Schema.infer(X).encode(np.ma.array(X, mask=[1, 0])), [[NAN], [1]])


def test_levels_match_across_types():
    schema = Schema.infer([["1", True], ["2", False]], {0: "categorical"})
    assert_array_equal(schema.encode([[2.0, "TRUE"], [1, 0]]), [[1, 1], [0, 0]])


def test_listed_levels_may_differ_in_case_only():
    X = [["AA"], ["aa"], ["Aa"]]
    assert_array_equal(Schema.infer(X, [["aa", "Aa", "AA"]]).encode(X), [[2], [0], [1]])


def test_full_width_letters_are_the_same_level():
    X = [["mild"], ["\uff4d\uff49ld"]]
    assert Schema.infer(X).columns[0].levels == ("mild",)


def test_levels_that_differ_in_punctuation_are_announced():
    with pytest.warns(DataWarning, match=r"'mild', 'mild\.'.*one way"):
        schema = Schema.infer([["mild"], ["mild."], ["severe"]])
    assert len(schema.columns[0].levels) == 3


def test_unseen_categories_give_one_warning(frame):
    schema = Schema.infer(frame)
    with pytest.warns(DataWarning, match="'Hull' in column 'town'.*'top'") as caught:
        x = schema.encode(frame.assign(town="Hull", grade="top"))
    assert len(caught) == 1
    assert np.isnan(x[:, [1, 3]]).all()


def test_absent_columns(frame):
    schema = Schema.infer(frame)
    with pytest.raises(InputError, match=r"no column 'town'.*NaN to marginalise"):
        schema.encode(frame.drop(columns="town"))
    with pytest.raises(InputError, match="X has 2 features, but Model is expecting 6 features"):
        schema.encode(np.ones((1, 2)), "Model")
    with pytest.raises(InputError, match="no column 'X'"):
        Schema.infer(pd.DataFrame({"x": [1], "X": [2]})).encode(pd.DataFrame({"x": [1]}))


@pytest.mark.parametrize(
    ("X", "types", "message"),
    [
        ([[1, 2], [3, np.inf]], None, "'x1' has inf in row 1"),
        ([[1], [2j]], None, "Complex data not supported.*row 1"),
        ([[1], [{}]], None, "row 1.*not 'dict'"),
        (sparse.csr_matrix(np.eye(2)), None, "Sparse"),
        ([1, 2], None, "Reshape your data"),
        (pd.Series([1, 2]), None, "Reshape your data"),
        ([[1, 2], [3]], None, "Row 1 of X has 1"),
        (np.empty((0, 2)), None, "0 sample"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), None, "more than one column"),
        (pd.DataFrame({"a": ["1", "2", "oops"]}, [5, 6, 7]), None, "'oops' in row 7"),
        ([[f"id{i}"] for i in range(30)], None, "identifier.*Drop"),
        ([[f"k{i}"] for i in range(MAX_LEVELS + 1)] * 2, None, "limit for categories.*Drop"),
        (np.ones((1, MAX_COLUMNS + 1)), None, "1,001 columns"),
        ([[1], [-1]], ["count"], "-1 in row 1"),
        ([[1], [1.5]], ["count"], "1.5 in row 1"),
        ([[31]], ["binomial:30"], "from 0 to 30"),
        ([[1]], ["binomial"], "binomial:N"),
        ([[1]], ["date"], "not a date"),
        ([["lo"], ["hi"]], ["ordered"], "list of its levels"),
        ([["lo"], ["top"]], [["lo", "hi"]], "'top' in row 1"),
        ([["lo"]], [["lo", "lo"]], "once"),
        ([[1]], ["count", "count"], "one entry"),
        ([[1]], {3: "count"}, "positions run"),
        ([[1]], {"age": "count"}, "no column 'age'"),
    ],
)
def test_refusals(X, types, message):
    with pytest.raises(InputError, match=message):
        Schema.infer(X, types)


class Encoder(BaseEstimator):
    def fit(self, X, y=None):
        self.schema_ = Schema.infer(X)
        self.n_features_in_ = len(self.schema_.columns)
        return self

    def score(self, X, y=None):
        return np.nansum(self.schema_.encode(X, "Encoder"))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def test_satisfies_the_checks_of_scikit_learn():
    results = check_estimator(Encoder(), on_fail=None, on_skip=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_find_column():
    names = ["Age", "age", "Body  mass "]
    assert [find_column(names, name) for name in ("age", "body MASS")] == names[1:]
    with pytest.raises(InputError, match="More than one"):
        find_column(names, "AGE")
    with pytest.raises(InputError, match="Did you mean 'Body  mass '"):
        find_column(names, "bodymass")
