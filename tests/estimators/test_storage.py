"""Model files: whole, safe, and readable by every later release."""

import hashlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from emgp import EMGPClassifier, EMGPRegressor, Gamma, InputError, Priors, Structure, load
from emgp.fitting import defaults
from emgp.fitting.run.checkpoint import _digest
from emgp.posterior.predictive.tails import Tails
from tests.estimators.cases import fingerprint, mixed, quick
from tests.support import ROOT

X, Y = mixed(30)
STORED = ROOT / "tests" / "data"


def stored_name(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.emgp"
    priors = Priors(lengthscale={"dose": Gamma(3, 1)})
    model = quick(n_sweeps=np.int64(20), priors=priors, input_types={"visits": "count"}).fit(X, Y)
    model.save(path)
    return model, path


def test_a_model_reloads_whole(saved):
    model, path = saved
    loaded = load(path)
    np.testing.assert_array_equal(fingerprint(loaded, X), fingerprint(model, X))
    pd.testing.assert_frame_equal(loaded.input_relevance_, model.input_relevance_)
    assert loaded.get_params() == model.get_params()


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (quick("ordinal", n_sweeps=8, link="logit", levels=range(-1, 16)), Y.round()),
        (quick("count", n_sweeps=8), Y.abs().round()),
        (quick("count", n_sweeps=8, link="log"), Y.abs().round()),
        (EMGPClassifier(n_sweeps=8), pd.cut(Y, 3, labels=list("abc")).astype(str)),
        (EMGPClassifier(n_sweeps=8), Y > 5),
    ],
)
def test_every_output_reloads_to_identical_predictions(model, y, tmp_path):
    model.fit(X, y).save(tmp_path / "model.emgp")
    np.testing.assert_array_equal(load(tmp_path).predict(X[:5]), model.predict(X[:5]))


def test_an_existing_file_is_replaced_only_on_request(saved):
    model, path = saved
    with pytest.raises(InputError, match="overwrite=True"):
        model.save(path)
    model.save(path, overwrite=True)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_named_as_such(saved, tmp_path, share):
    content = saved[1].read_bytes()
    (tmp_path / "model.emgp").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated or damaged"):
        load(tmp_path)


def rewritten(path, folder, change):
    with np.load(path) as archive:
        entries = dict(archive)
    change(entries)
    np.savez(folder / "changed.npz", **entries)
    return folder / "changed.npz"


def test_a_newer_file_asks_for_an_upgrade(saved, tmp_path):
    def bump(entries):
        header = json.loads(entries["header"].tobytes()) | {"version": 99}
        entries["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)

    with pytest.raises(InputError, match=r"version 99.*upgrade emgp"):
        load(rewritten(saved[1], tmp_path, bump))


def test_a_pickled_entry_is_refused(saved, tmp_path):
    path = rewritten(saved[1], tmp_path, lambda entries: entries.update(y=np.array([{}])))
    with pytest.raises(InputError, match="not an emgp model"):
        load(path)


@pytest.mark.parametrize("file", sorted(STORED.glob("version-*/*.emgp")), ids=stored_name)
def test_stored_models_still_give_their_predictions(file):
    """Version 1 did not tame the experts' tails, and let the farthest count in a mean."""
    model, tolerance = load(file), 1e-6
    if file.parent.name == "version-1":
        model._fitted.predictor.predictive.tails, tolerance = Tails(), 0.02
    # An optimiser tunes the gate of a large table with regimes, and magnifies any rounding.
    exact = 1e-4 if file.stem == "large-regimes" else 1e-6
    tolerance = max(tolerance, exact)
    rows = model.training_data()[0][:6]
    over = {"trials": 1} if file.stem == "trials" else {}
    found = model.predict_proba(rows) if file.stem == "classes" else model.predict(rows, **over)
    expected = json.loads((file.parent / "predictions.json").read_text())[file.stem]
    np.testing.assert_allclose(found, expected, rtol=tolerance)
    if expected := json.loads((file.parent / "quartiles.json").read_text()).get(file.stem):
        found = model.predict_distribution(rows, **over).quantile([[0.25], [0.5], [0.75]])
        whole = rows.notna().all(axis=1)  # a gap is averaged over with random numbers
        np.testing.assert_allclose(found[:, whole], np.array(expected)[:, whole], rtol=exact)
        np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize("folder", sorted(STORED.glob("version-*/checkpoint")), ids=stored_name)
def test_a_stored_checkpoint_still_resumes(tmp_path, folder):
    folder = shutil.copytree(folder, tmp_path / "checkpoint")
    x, seen = np.arange(12.0)[:, None], []
    model = quick()
    model.fit(x, x[:, 0] % 4, checkpoint=folder, callback=lambda sweep: seen.append(sweep.index))
    assert seen == list(range(31, 60))
    assert model.partitions().shape == (36, 12)
    assert np.isfinite(model.trace_["log_posterior"]).all()


@pytest.mark.filterwarnings("ignore::emgp.DataWarning")
def test_a_large_checkpoint_of_version_2_still_resumes(tmp_path):
    folder = shutil.copytree(STORED / "version-2" / "large-checkpoint", tmp_path / "checkpoint")
    x, seen = (np.arange(3100.0) % 97)[:, None], []
    model, y = (
        EMGPRegressor(random_state=0, n_sweeps=10, n_draws=2),
        x[:, 0] // 10 + np.arange(3100) % 3,
    )
    model.fit(x, y, checkpoint=folder, callback=lambda sweep: seen.append(sweep.index))
    assert seen == list(range(4, 10))
    np.testing.assert_allclose(model.predict([[15.0], [85.0]]), [2, 9], atol=0.5)


@pytest.mark.parametrize("name", ["steps", "tiled-regimes", "large-regimes"])
def test_a_version_2_model_goes_on_and_is_saved_whole(tmp_path, name):
    model = load(STORED / "version-2" / f"{name}.emgp")
    rows = model.training_data()[0][:6]
    before = model.predict_distribution(rows)
    model.extend(2).save(tmp_path / "model.emgp")
    np.testing.assert_array_equal(load(tmp_path).predict(rows), model.predict(rows))
    assert np.all(np.abs(model.predict(rows) - before.mean) < before.std)


def test_a_structure_is_known_to_a_checkpoint_as_it_was_in_version_3():
    assert _digest(Structure(steps=False)).startswith("6bc0f4b7c7e07aad")
    assert _digest(Structure(steps=False, fixed_effects=False)) != _digest(Structure(steps=False))


@pytest.mark.filterwarnings("ignore::emgp.DataWarning", "ignore::emgp.ConvergenceWarning")
@pytest.mark.parametrize("name", ["classes", "count", "grouped"])
def test_a_version_3_model_answers_goes_on_and_takes_more_rows(name):
    model = load(STORED / "version-3" / f"{name}.emgp").set_params(n_jobs=1)
    rows, y = model.training_data()
    assert np.isfinite(model.contrast("dose", 3, 1, by="visits").to_frame()["mcse"]).all()
    assert model.extend(2).convergence().effects_stable is not None
    assert model.update(rows[:2], y[:2]).structure_.fixed_effects


def test_a_version_1_checkpoint_of_a_default_call_keeps_its_one_chain(tmp_path):
    def default_request(entries):
        header = json.loads(entries["header"].tobytes())
        for pair in header["content"]["items"][0][1]["items"]:
            if pair[0] in ("n_sweeps", "n_draws"):
                pair[1] = hashlib.sha256(b"null" if pair[0] == "n_sweeps" else b"200").hexdigest()
        entries["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)

    folder = shutil.copytree(STORED / "version-1" / "checkpoint", tmp_path / "checkpoint")
    rewritten(folder / "plan.npz", tmp_path, default_request).replace(folder / "plan.npz")
    x = np.arange(12.0)[:, None]
    with pytest.raises(InputError, match="different tiles"):
        EMGPRegressor(random_state=0, tiles=16, n_jobs=1).fit(x, x[:, 0] % 4, checkpoint=folder)
    model = EMGPRegressor(random_state=0, n_jobs=1).fit(x, x[:, 0] % 4, checkpoint=folder)
    assert (model.n_chains_, model.n_sweeps_) == (1, 60)


def test_a_version_1_model_goes_on_from_its_last_draw_and_is_saved_whole(tmp_path):
    old, model = (load(STORED / "version-1" / "continuous.emgp") for _ in range(2))
    model.set_params(n_jobs=1).extend(5).save(tmp_path / "model.emgp")
    found = load(tmp_path).trace_["log_posterior"]
    np.testing.assert_array_equal(found[:, :-5], old.trace_["log_posterior"])
    assert np.isfinite(found).all()
    assert len(model.partitions()) == len(old.partitions()) + 5 * old.n_chains_


def test_a_long_table_keeps_the_clusters_of_only_some_sweeps(monkeypatch, tmp_path):
    whole = quick(n_sweeps=30).fit(X, Y)
    monkeypatch.setattr(defaults, "partitions_for", lambda rows: 3)
    quick(n_sweeps=20, burn_in=12).fit(X, Y).save(tmp_path / "model.emgp")
    thinned = load(tmp_path).extend(10)
    np.testing.assert_array_equal(thinned.partitions(), whole.partitions()[[7, 11, 15]])


def test_a_checkpoint_resumes_whose_durations_have_no_unit(tmp_path):
    X, y = pd.DataFrame({"wait": np.arange(12.0)}), np.sin(np.arange(12))
    first = quick(n_sweeps=4).fit(X, y, checkpoint=tmp_path)
    again = quick(n_sweeps=4).fit(X.apply(pd.to_timedelta, unit="D"), y, checkpoint=tmp_path)
    np.testing.assert_array_equal(again.predict(X), first.predict(X))


def test_a_prior_that_is_left_alone_is_not_one_that_is_given(tmp_path):
    X, y = np.arange(12.0)[:, None], np.sin(np.arange(12))
    given = Priors(y_concentration=Gamma(1.0, 1.0))
    assert given != Priors()
    for _ in range(2):
        quick(n_sweeps=4, priors=Priors()).fit(X, y, checkpoint=tmp_path)
    with pytest.raises(InputError, match="different priors"):
        quick(n_sweeps=4, priors=given).fit(X, y, checkpoint=tmp_path)
