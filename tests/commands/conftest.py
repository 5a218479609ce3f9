from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from emgp.cli import main

ROWS = 30


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def refusal(run):
    """The message of a command that must end as a user's mistake does."""

    def refusal(*arguments):
        result = run(*arguments)
        assert result.status == 2
        assert "Traceback" not in result.err
        return result.err[result.err.index("error: ") :]

    return refusal


@pytest.fixture(scope="session")
def frame():
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 10, ROWS).round(2)
    frame = pd.DataFrame(
        {
            "id": [f"P{row}" for row in range(ROWS)],
            "dose": dose,
            "site": rng.choice(["north", "south"], ROWS),
            "y": (dose + rng.normal(0, 0.3, ROWS)).round(2),
        }
    )
    frame.loc[[3, 7], "y"] = np.nan
    frame.loc[5, "dose"] = np.nan
    return frame


@pytest.fixture(scope="session")
def table(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "trial.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def fit_command(table):
    def fit_command(out, *more, table=table):
        usual = ["--target", "y", "--drop", "id", "--sweeps", 12]
        return [str(word) for word in ("fit", table, "--out", out, *usual, *more)]

    return fit_command


@pytest.fixture(scope="session")
def fitted(fit_command, tmp_path_factory):
    """The folder of an uninterrupted fit, which no test changes."""
    folder = tmp_path_factory.mktemp("fit") / "results"
    assert main(fit_command(folder, "--quiet")) == 0
    return folder


@pytest.fixture
def saved(tmp_path):
    def saved(frame, name="other.csv", **how):
        frame.to_csv(tmp_path / name, index=False, **how)
        return tmp_path / name

    return saved


@pytest.fixture
def stub_report(monkeypatch, fitted):
    """The report is most of the work of so short a fit. `fitted` has the real one."""
    monkeypatch.setattr("emgp.plots.write_report", lambda _, path, **how: path.write_text("stub"))
