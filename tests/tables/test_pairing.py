"""Series whose index is in another order than X's."""

import warnings

import pandas as pd
import pytest

from emgp.errors import InputError
from emgp.tables.pairing import check_index_order


@pytest.mark.parametrize(
    "index", [[0, 1, 2], ["a", 1, None], ["a", "a", "b"], [("a", 1), ("a", 2), ("b", 1)]]
)
def test_another_order_is_refused(index):
    X = pd.DataFrame({"x": [1, 2, 3]}, pd.Index(index))
    with pytest.raises(InputError, match=r"exposure\.loc\[X\.index\]"):
        check_index_order(X=X, y=X["x"], exposure=X["x"][::-1])


def test_beside_an_array_the_series_are_compared():
    y = pd.Series([1, 2, 3])
    with pytest.raises(InputError, match=r"y_upper\.loc\[y\.index\]"):
        check_index_order(X=[[1], [2], [3]], y=y, y_upper=y[::-1])


def test_other_labels_suggest_no_other_pairing():
    X = pd.DataFrame({"x": [1, 2, 3]}, [7, 2, 9])
    with warnings.catch_warnings(record=True, action="always") as said:
        check_index_order(X=X, y=pd.Series([1, 2, 3]), exposure=2.0, y_upper=None)
    assert not said
