import io

import numpy as np
import pandas as pd
import pytest

import emgp


def parsed(result):
    assert result.status == 0
    text = pd.read_csv(io.StringIO(result.out), dtype=object)
    return text.astype({name: float for name in text if name != "class"})  # to the last digit


def test_each_row_gets_the_model_s_summary_in_order(run, fitted, table, frame):
    found = parsed(run("predict", fitted, table, "--level", 0.8))
    expected = pd.DataFrame(emgp.load(fitted).predict_distribution(frame).summary(0.8))
    assert list(found) == ["mean", "median", "lower", "upper"]
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_columns_match_by_name_and_others_are_ignored(run, fitted, table, frame, saved):
    other = frame.assign(y=[*range(29), "unknown"], day="01/02/2024").iloc[:, ::-1]
    result = run("predict", fitted / "model.emgp", saved(other.rename(columns=str.upper)))
    assert (result.out, result.err) == (run("predict", fitted, table).out, "")


def test_an_unseen_category_is_a_warning_and_counts_as_missing(run, fitted, saved):
    result = run("predict", fitted, saved(pd.DataFrame({"dose": 4, "site": ["moon", None]})))
    assert result.err.startswith("warning: Categories not seen")
    assert result.err.count("\n") == 1
    assert np.allclose(*parsed(result).to_numpy())


def test_a_file_is_not_silently_replaced(run, refusal, fitted, table, tmp_path):
    out = tmp_path / "out.csv"
    command = ["predict", fitted, table, "--out", out]
    out.write_text("mine")
    assert "--overwrite" in refusal(*command)
    assert out.read_text() == "mine"
    assert run(*command, "--overwrite").out == ""
    assert out.read_text() == run("predict", fitted, table).out


@pytest.mark.usefixtures("stub_report")
def test_classes_get_probabilities_and_are_never_formulas(run, fit_command, frame, saved, tmp_path):
    table = saved(frame.assign(y=np.where(frame["dose"] > 5, "=1+1", "@low")))
    assert "y: categorical" in run(*fit_command(tmp_path, table=table)).out
    found = parsed(run("predict", tmp_path, table))
    assert list(found) == ["class", "p_=1+1", "p_@low"]
    assert np.array_equal(found.iloc[:, 1:], emgp.load(tmp_path).predict_proba(frame))
    assert np.array_equal(found["class"], np.where(found["p_@low"] > 0.5, "'@low", "'=1+1"))


def test_a_model_of_an_array_takes_columns_x0_x1_in_any_order(run, saved, tmp_path):
    X = np.random.default_rng(0).random((10, 2))
    model = emgp.EMGPRegressor(n_sweeps=4, random_state=0).fit(X, X[:, 0])
    model.save(tmp_path / "model.emgp")
    found = parsed(run("predict", tmp_path, saved(pd.DataFrame({"x1": X[:, 1], "x0": X[:, 0]}))))
    assert np.allclose(found["mean"], model.predict(X))


def test_mistakes_are_explained(refusal, fitted, table, frame, saved, tmp_path):
    assert "no model" in refusal("predict", tmp_path, table)
    assert "not an emgp model" in refusal("predict", table, fitted)
    assert "empty column" in refusal("predict", fitted, saved(frame.drop(columns="dose")))
    assert "'ten' in row 2" in refusal("predict", fitted, saved(frame.assign(dose="ten")))
    assert "Cannot write" in refusal("predict", fitted, table, "--out", tmp_path / "no" / "p.csv")
    assert "is a folder" in refusal("predict", fitted, table, "--out", tmp_path)
