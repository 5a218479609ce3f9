"""Bounds, censoring and exposure, from a file to the model and back."""

import io

import numpy as np
import pandas as pd
import pytest

import emgp
from emgp.outputs.observed import Observed

pytestmark = pytest.mark.usefixtures("stub_report")
INF = np.inf


@pytest.fixture
def fit(run, fit_command, frame, saved, tmp_path):
    """Fits `frame` with other columns. Gives what was printed, and what the model was given."""

    def fit(columns, *flags, **how):
        table = saved(frame.assign(**columns), **how)
        result = run(*fit_command(tmp_path / "out", "--sweeps", 4, *flags, table=table))
        assert result.status == 0, result.err
        model = emgp.load(tmp_path / "out")
        assert list(model.feature_names_in_) == ["dose", "site"]
        return result, Observed.of(model._fitted.y)

    return fit


@pytest.mark.parametrize(
    ("cells", "flags", "lower", "upper"),
    [
        (["<0.5", "2.5", ">100"], [], [-INF, 2.5, 100], [0.5, 2.5, INF]),
        (["<0,5", "2,5", "< 1"], ["--bounds", 0, "none"], [0, 2.5, 0], [0.5, 2.5, 1]),
        (["<2", "3", ">4"], ["--type", "y=count"], [0, 3, 5], [1, 3, INF]),
        (["\u22642", "3", ">=4"], ["--type", "y=count"], [0, 3, 4], [2, 3, INF]),
        (["1", "3", ">3"], ["--type", "y=ordinal"], [1, 3, 4], [1, 3, 4]),
    ],
)
def test_limits_in_the_target_are_censored(fit, cells, flags, lower, upper):
    result, y = fit({"y": cells * 10}, *flags, sep=";")
    assert (y.lower.tolist(), y.upper.tolist()) == (lower * 10, upper * 10)
    assert f"Censored: {sum(cell[0] not in '123' for cell in cells) * 10} of 30 rows" in result.out


@pytest.mark.parametrize("labels", [["<=50K", ">50K", ">50K"], ["<30", "30-50", ">50"]])
def test_labels_with_signs_stay_classes(fit, tmp_path, labels):
    fit({"y": labels * 10})
    assert set(emgp.load(tmp_path / "out").classes_) == set(labels)


@pytest.mark.parametrize("events", [[1, 0], ["Yes", "no"], [True, False]])
def test_an_event_column_marks_the_values_that_were_seen(fit, frame, events):
    result, y = fit({"died": events * 15}, "--event", "DIED")
    assert np.array_equal(y.upper == INF, frame.dropna(subset="y").index % 2 == 1)
    assert "Censored: 13 of 28 rows (13 right-censored)" in result.out


def test_an_empty_end_is_open_and_two_are_no_target(fit):
    lower, upper = [1, None, 2, 3, None] * 6, [1, 4, None, 5, None] * 6
    result, y = fit({"y": lower, "to": upper}, "--upper", "to")
    assert (y.lower[:4].tolist(), y.upper[:4].tolist()) == ([1, -INF, 2, 3], [1, 4, INF, 5])
    assert "(6 left-censored, 6 right-censored, 6 interval-censored)" in result.out
    assert "Rows without a target: 6" in result.out


def test_an_upper_end_may_be_a_level(fit):
    columns = {"y": ["lo", "lo", "mid"] * 10, "to": ["lo", "mid", None] * 10}
    y = fit(columns, "--upper", "to", "--type", "y=lo,mid,hi")[1]
    assert (y.lower[:3].tolist(), y.upper[:3].tolist()) == ([0, 0, 1], [0, 1, 2])


def test_a_pile_is_a_warning_that_names_the_flag(fit, run, frame, table, tmp_path):
    piled = {"y": (frame["y"] - 4).clip(0)}
    assert "add --bounds 0 none." in fit(piled)[0].err
    result = fit(piled, "--bounds", 0, "none", "--overwrite")[0]
    assert f"Lower bound: 0; rows on it: {(piled['y'] == 0).sum()}" in result.out
    assert pd.read_csv(io.StringIO(run("predict", tmp_path / "out", table).out)).min(axis=None) == 0


def test_predict_finds_the_exposure_and_never_assumes_it(fit, run, refusal, frame, saved, tmp_path):
    y = fit({"y": [0, 2, 5] * 10, "years": [0.5, 1, 2] * 10}, "--exposure", "years")[1]
    assert y.exposure[:3].tolist() == [0.5, 1, 2]
    file = tmp_path / "out" / "model.emgp"

    def means(table, *flags):
        return pd.read_csv(io.StringIO(run("predict", file, table, *flags).out))["mean"]

    table = saved(frame.assign(Years=2, months=6))
    np.testing.assert_allclose(means(table), 2 * means(table, "--exposure", 1))
    np.testing.assert_allclose(means(table, "--exposure", "months"), 3 * means(table))
    assert "--exposure COLUMN" in refusal("predict", file, saved(frame))
    assert "in row 3" in refusal("predict", file, saved(frame.assign(years=[1, None] * 15)))
    emgp.load(file).save(tmp_path / "python.emgp")
    assert "--exposure COLUMN" in refusal("predict", tmp_path / "python.emgp", table)


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        ({"y": [1, 2, -3] * 10}, ["--bounds", 0, 9], "in row 4 (-3.0) and 9 more"),
        ({"y": [*range(29), -1]}, ["--bounds", 0, 99, "--holdout", 0.9], "widen --bounds"),
        ({}, ["--bounds", 0, "x"], "none for no bound"),
        ({"e": [1, 2] * 15}, ["--event", "e"], "not 1 or 0 in row 3"),
        ({"e": 0}, ["--event", "e"], "Every row of 'y' is censored"),
        ({"y": ["1", "<2"] * 15, "e": [1, 0] * 15}, ["--event", "e"], "contradicts"),
        ({}, ["--event", "y"], "is the target"),
        ({"to": -9}, ["--upper", "to"], "above its upper end (--upper) in row 2"),
        ({"y": 1, "t": [1, 0] * 15}, ["--exposure", "t"], "exposure of 0 in row 3"),
        ({"t": 1}, ["--exposure", "t"], "is not a count in row 2"),
        ({"y": ["a", "b"] * 15}, ["--bounds", 0, 1], "has classes"),
    ],
)
def test_a_contradiction_is_refused_in_the_command_s_terms(
    refusal, fit_command, frame, saved, tmp_path, change, flags, words
):
    message = refusal(*fit_command(tmp_path / "out", *flags, table=saved(frame.assign(**change))))
    assert words in message
    assert "y_upper" not in message
    assert not (tmp_path / "out").exists()
