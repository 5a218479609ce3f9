"""The winners of the Alzheimer's Disease Big Data DREAM Challenge, as the paper describes them.

None of them draws a random number. They take a seed so that all baselines are called alike.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emgp._native import Floats
from emgp.errors import InputError
from emgp.studies.baselines.design import require_fit, standardise
from emgp.studies.baselines.forecast import Forecast, normal_forecast, point_forecast
from emgp.studies.datasets import ADNI_INPUTS, Dataset

_GROUPS = ((0,), (1, 2), (3,))  # CN, early or late MCI, and AD
_SMALLEST_GROUP = 12
_SMALLEST_COHORT = 20


def guanlab(
    dataset: Dataset, seed: int = 0, *, cost: float = 1.0, epsilon: float = 0.1
) -> Forecast:
    """A support vector regression in each of CN, MCI and AD. It gives no distribution."""
    from sklearn.svm import SVR

    if not (cost > 0 and epsilon >= 0):
        raise InputError(f"cost must be above 0 and epsilon at least 0, not {cost} and {epsilon}.")
    point = np.empty(len(dataset.x_test))
    for train, y, test, rows in _by_group(dataset, "guanlab"):
        centre, scale = y.mean(), y.std() or 1.0
        model = SVR(C=cost, epsilon=epsilon, gamma=1 / train.shape[1])
        point[rows] = centre + scale * model.fit(train, (y - centre) / scale).predict(test)
    return point_forecast(dataset, point)


def guanlab_linear(dataset: Dataset, seed: int = 0) -> Forecast:
    """Least squares in each of CN, MCI and AD, with the standard error of a new observation."""
    from statsmodels.regression.linear_model import OLS

    mean, sd = np.empty((2, len(dataset.x_test)))
    for train, y, test, rows in _by_group(dataset, "guanlab_linear"):
        fit = OLS(y, _with_intercept(train)).fit()
        mean[rows], sd[rows] = _predict(fit, _with_intercept(test), fit.scale)
    return normal_forecast(dataset, mean, sd)


def addt(dataset: Dataset, seed: int = 0) -> Forecast:
    """Huber's M-estimator, with a risk score that interacts with each of the other inputs.

    The score combines diagnosis and APOE4. It is their part of a first robust fit, in which each
    diagnosis has its own level and its own slope in APOE4.
    """
    _require_cohort(dataset, "addt")
    rows, y = len(dataset.x_train), np.asarray(dataset.y_train, dtype=float)
    inputs = np.vstack(_filled(dataset, np.ones(rows, dtype=bool)))
    others = np.vstack(standardise(inputs[:rows, :4], inputs[rows:, :4]))
    apoe4, diagnosis = inputs[:, 4:5], np.eye(4)[inputs[:, 5].round().astype(int)]
    genetic = np.hstack([diagnosis[:, 1:], diagnosis * apoe4])
    first = _robust_fit(_with_intercept(np.hstack([others, genetic]))[:rows], y)
    risk = genetic @ first.params[-genetic.shape[1] :, None]
    terms = _with_intercept(np.hstack([others, risk, others * risk]))
    fit = _robust_fit(terms[:rows], y)
    return normal_forecast(dataset, *_predict(fit, terms[rows:], fit.scale**2))


def _require_cohort(dataset: Dataset, method: str) -> None:
    if not set(ADNI_INPUTS) <= set(dataset.x_train):
        raise InputError(
            f"{method} is built on diagnosis and APOE4, which '{dataset.name}' does not have in "
            "ADNI's form. Run it with +exp=adni, or choose lasso, gp or tgp."
        )
    require_fit(dataset, method, _SMALLEST_COHORT)


def _filled(dataset: Dataset, members: np.ndarray) -> tuple[Floats, Floats]:
    """All training and test inputs as numbers, with the medians of `members` in their gaps."""
    train, test = (
        frame[list(ADNI_INPUTS)]
        .assign(gender=frame["gender"].astype(object).map({"Female": 0, "Male": 1}))
        .astype(float)
        for frame in (dataset.x_train, dataset.x_test)
    )
    medians = train[members].median().fillna(0)
    return train.fillna(medians).to_numpy(), test.fillna(medians).to_numpy()


def _by_group(dataset: Dataset, method: str) -> Iterator[tuple[Floats, Floats, Floats, np.ndarray]]:
    """Each group's standardised training inputs, targets, test inputs, and mask of test rows.

    Test rows with no diagnosis, or in too small a group, are served by all the training rows.
    """
    _require_cohort(dataset, method)
    y = np.asarray(dataset.y_train, dtype=float)
    groups, left = [], np.ones(len(dataset.x_test), dtype=bool)
    for diagnoses in _GROUPS:
        members = dataset.x_train["diagnosis"].isin(diagnoses).to_numpy()
        rows = dataset.x_test["diagnosis"].isin(diagnoses).to_numpy()
        if members.sum() >= _SMALLEST_GROUP:
            groups.append((members, rows))
            left &= ~rows
    for members, rows in [*groups, (np.ones(len(y), dtype=bool), left)]:
        if rows.any():
            train, test = _filled(dataset, members)
            varies = np.ptp(train[members], axis=0) > 0
            if not varies.any():
                raise InputError(f"{method} needs an input that varies within each diagnosis.")
            train, test = standardise(train[members][:, varies], test[rows][:, varies])
            yield train, y[members], test, rows


def _with_intercept(terms: Floats) -> Floats:
    return np.column_stack([np.ones(len(terms)), terms])


def _robust_fit(terms: Floats, y: Floats) -> Any:
    from statsmodels.robust.robust_linear_model import RLM

    return RLM(y, terms).fit()


def _predict(fit: Any, terms: Floats, noise_variance: float) -> tuple[Floats, Floats]:
    """The mean and sd of a new observation, with the coefficients' uncertainty."""
    spread = ((terms @ fit.cov_params()) * terms).sum(1)
    return terms @ fit.params, np.sqrt(noise_variance + np.nan_to_num(spread))
