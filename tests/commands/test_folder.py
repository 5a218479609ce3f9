"""Nothing is lost: not a result, and not the work of an interrupted fit."""

import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import emgp
from emgp.commands.folder import Folder
from emgp.sampler.chain import Chain
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("stub_report")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and locks")

# The clock gains a second at each reading, so a checkpoint falls due some sweeps before the kill.
KILLED = """
import itertools, os, signal, sys, types
from emgp.cli import main
from emgp.fitting.run import chains
from emgp.sampler.chain import Chain

def step(chain, step=Chain.step):
    if chain.completed == 9:
        os.kill(os.getpid(), signal.SIGKILL)
    return step(chain)

Chain.step = step
chains.time = types.SimpleNamespace(monotonic=itertools.count().__next__)
main(sys.argv[1:])
"""


@pytest.fixture
def sweeps(monkeypatch):
    """The sweeps that run. Ctrl-C is pressed, once, at any that is added to `stops`."""

    found = SimpleNamespace(seen=[], stops=[])

    def step(chain, step=Chain.step):
        record, index = step(chain), chain.completed - 1
        found.seen.append(index)
        if index in found.stops:
            found.stops.remove(index)
            signal.raise_signal(signal.SIGINT)
        return record

    monkeypatch.setattr(Chain, "step", step)
    return found


@pytest.fixture
def interrupted(run, fit_command, sweeps, tmp_path):
    sweeps.stops.append(6)
    result = run(*fit_command(tmp_path / "out"))
    assert result.status == 130
    assert "Run the same command again" in result.err
    return tmp_path / "out"


@pytest.fixture
def copied(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "copy")


def assert_same_fit(folder, expected):
    assert sorted(file.name for file in folder.iterdir()) == ["model.emgp", "report.html"]
    one, other = emgp.load(folder), emgp.load(expected)
    X = other.training_data()[0]
    assert np.array_equal(one.trace_["log_posterior"], other.trace_["log_posterior"])
    assert np.array_equal(one.predict(X), other.predict(X))


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_fit_resumes_exactly_after_ctrl_c(run, fit_command, interrupted, sweeps, fitted, flags):
    assert "Resuming" in run(*fit_command(interrupted, *flags)).out
    assert sweeps.seen == list(range(12))
    assert_same_fit(interrupted, fitted)


@posix
def test_a_fit_resumes_exactly_after_kill_9(run, fit_command, sweeps, fitted, tmp_path):
    command = [sys.executable, "-c", KILLED, *fit_command(tmp_path)]
    assert subprocess.run(command, cwd=ROOT, capture_output=True).returncode == -signal.SIGKILL
    assert run(*fit_command(tmp_path)).status == 0
    assert 0 < sweeps.seen[0] <= 9
    assert_same_fit(tmp_path, fitted)


def test_another_fit_needs_overwrite_to_discard_a_checkpoint(
    run, refusal, fit_command, interrupted, frame, saved
):
    message = refusal(*fit_command(interrupted, "--seed", 1))
    assert "different --seed" in message
    assert "--overwrite" in message
    assert "different data" in refusal(*fit_command(interrupted, table=saved(frame[1:])))
    (interrupted / "checkpoint" / "notes.txt").write_text("mine")
    assert "discarded" in run(*fit_command(interrupted, "--seed", 1, "--overwrite")).err
    assert emgp.load(interrupted).random_state == 1
    assert [file.name for file in (interrupted / "checkpoint").iterdir()] == ["notes.txt"]


def test_a_damaged_checkpoint_is_refused(run, refusal, fit_command, interrupted, fitted):
    (interrupted / "checkpoint" / "chain-0.npz").write_bytes(b"PK")
    assert "damaged" in refusal(*fit_command(interrupted))
    assert run(*fit_command(interrupted, "--overwrite")).status == 0
    assert_same_fit(interrupted, fitted)


def test_predict_points_an_unfinished_fit_to_resuming(refusal, interrupted, table):
    assert "has not finished" in refusal("predict", interrupted, table)


def test_a_result_stays_until_its_replacement_is_whole(
    run, refusal, fit_command, copied, fitted, sweeps
):
    assert "--overwrite" in refusal(*fit_command(copied))
    command = fit_command(copied, "--seed", 1, "--overwrite")
    sweeps.stops.append(3)
    assert run(*command).status == 130
    for name in ("model.emgp", "report.html"):
        assert (copied / name).read_bytes() == (fitted / name).read_bytes()
    assert run(*command).status == 0
    assert emgp.load(copied).random_state == 1


def test_ctrl_c_during_the_report_costs_no_sweep(
    run, fit_command, sweeps, fitted, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(
            "emgp.plots.write_report", lambda *_, **__: signal.raise_signal(signal.SIGINT)
        )
        assert run(*fit_command(tmp_path)).status == 130
    assert run(*fit_command(tmp_path)).status == 0
    assert sweeps.seen == list(range(12))
    assert_same_fit(tmp_path, fitted)


def test_a_failed_report_does_not_lose_the_model(run, fit_command, copied, monkeypatch):
    monkeypatch.setattr("emgp.plots.write_report", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(*fit_command(copied, "--seed", 1, "--overwrite"))
    assert emgp.load(copied).random_state == 1
    assert not (copied / "report.html").exists()


def test_an_unusable_folder_is_found_before_sampling(refusal, fit_command, table, sweeps, tmp_path):
    assert "is a file" in refusal(*fit_command(table))
    assert "Cannot write" in refusal(*fit_command(table / "out"))
    (tmp_path / "report.html").mkdir()
    assert "is a folder" in refusal(*fit_command(tmp_path, "--overwrite"))
    assert not sweeps.seen


@posix
def test_two_fits_cannot_share_a_folder(refusal, fit_command, tmp_path):
    with Folder(tmp_path).claimed(overwrite=False):
        assert "Another fit is running" in refusal(*fit_command(tmp_path, "--overwrite"))


def test_more_sweeps_go_on_from_a_finished_fit_even_after_ctrl_c(
    run, fit_command, copied, fitted, sweeps, tmp_path
):
    command = fit_command(copied, "--sweeps", 20)
    sweeps.stops.append(15)
    assert run(*command).status == 130
    assert (copied / "model.emgp").read_bytes() == (fitted / "model.emgp").read_bytes()
    assert run(*command).status == 0
    assert sweeps.seen == list(range(12, 20))
    assert run(*fit_command(tmp_path / "long", "--sweeps", 20, "--burn-in", 4)).status == 0
    assert_same_fit(copied, tmp_path / "long")


def test_only_the_same_fit_goes_on(refusal, fit_command, copied, frame, saved, sweeps):
    longer = fit_command(copied, "--sweeps", 20)
    assert "different --seed" in refusal(*longer, "--seed", 1)
    assert "different --chains" in refusal(*longer, "--chains", 2)
    assert "different data" in refusal(*longer, "--bounds", -9, "none")
    assert "different data" in refusal(*fit_command(copied, "--sweeps", 20, table=saved(frame[1:])))
    assert "only more --sweeps" in refusal(*fit_command(copied, "--sweeps", 10))
    assert not sweeps.seen
    assert not (copied / "checkpoint").exists()


@posix
@pytest.mark.parametrize(
    ("table_mode", "folder_mode", "expected"),
    [(0o644, 0o755, 0o644), (0o640, 0o755, 0o600), (0o644, 0o700, 0o600)],
)
def test_results_are_no_more_readable_than_the_table(
    run, frame, tmp_path, request, table_mode, folder_mode, expected
):
    request.addfinalizer(partial(os.umask, os.umask(0o022)))
    table, out = tmp_path / "data" / "t.csv", tmp_path / "out"
    table.parent.mkdir(folder_mode)
    frame[["dose", "y"]].dropna().to_csv(table, index=False)
    table.chmod(table_mode)
    fit = ("fit", table, "--target", "y", "--out", out, "--jobs", 1, "--sweeps")
    assert run(*fit, 4).status == run("predict", out, table, "--out", out / "p.csv").status == 0
    results = [out / "model.emgp", out / "report.html"]
    assert {file.stat().st_mode & 0o777 for file in [*results, out / "p.csv"]} == {expected}
    for file in results:
        file.chmod(0o600)
    assert run(*fit, 6).status == 0
    assert {file.stat().st_mode & 0o777 for file in results} == {0o600}
