"""Each method that pairs rows by position refuses if pandas' index disagrees."""

import numpy as np
import pandas as pd
import pytest

from emgp import EMGPClassifier, EMGPRegressor, InputError


def test_an_index_in_another_order_is_refused():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"risk": rng.normal(size=20)})
    years, y = pd.Series(rng.uniform(1, 2, 20)), pd.Series(rng.poisson(3, 20))
    model = EMGPRegressor("count", n_sweeps=10, n_jobs=1, random_state=0).fit(X, y, exposure=years)
    calls = [
        ("exposure", lambda: model.fit(X, y, exposure=years[::-1])),
        ("exposure", lambda: model.predict(X, exposure=years[::-1])),
        ("y", lambda: model.score(X, y[::-1], exposure=years)),
        ("sample_weight", lambda: model.score(X, y, years[::-1], exposure=years)),
        ("y", lambda: model.predict_input("risk", X[:2], y[:2][::-1])),
        ("y", lambda: EMGPClassifier(n_sweeps=4).fit(X, y > 2).score(X, (y > 2)[::-1])),
    ]
    for name, call in calls:
        with pytest.raises(InputError, match=f"The index of {name} has the labels of X's"):
            call()
