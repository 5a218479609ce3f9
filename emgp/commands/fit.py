"""`emgp fit`: from a table to a model and its report."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import emgp
from emgp.commands import console
from emgp.commands.folder import MODEL, REPORT, Folder
from emgp.commands.training import Training, read_training
from emgp.errors import ConvergenceWarning, InputError


def main(options: Namespace) -> None:
    folder = Folder(Path(options.out).expanduser())
    say = (lambda *lines: None) if options.quiet else console.say
    with folder.claimed(options.overwrite):
        training = read_training(options)
        say(*training.account)
        say(
            f"Resuming the unfinished fit in {folder.path}."
            if folder.unfinished
            else "Sampling. The first fit after installing starts with a minute of compiling."
        )
        try:
            model = _estimator(training, options)
            _sample(model, training, folder, options.overwrite)
            _write(model, training, folder)
        except BaseException as error:
            if folder.unfinished:
                error.add_note("Run the same command again to resume.")
            raise
    if warning := model.convergence_warning():
        console.warn(warning)
    regimes = int(model.labels_.max()) + 1
    say(
        f"Fitted {len(model.labels_):,} rows, in {regimes} regime{'s' * (regimes > 1)}.",
        f"Model:  {folder.path / MODEL}",
        f"Report: {folder.path / REPORT}",
    )


def _estimator(training: Training, options: Namespace) -> Any:
    parameters = {
        "n_sweeps": options.sweeps,
        "n_chains": options.chains,
        "n_jobs": options.jobs,
        "kernel": options.kernel,
        "input_types": training.input_types or None,
        "random_state": options.seed,
        "verbose": not options.quiet,
    }
    target = training.target
    if target.output == "categorical":
        return emgp.EMGPClassifier(**parameters)
    return emgp.EMGPRegressor(target.output, levels=target.levels, **parameters)


def _sample(model: Any, training: Training, folder: Folder, overwrite: bool) -> None:
    """Go on from a checkpoint of this very fit. Only `overwrite` discards one that is refused."""
    X, y = training.part(held=False)
    found, sweeps = folder.checkpoint.is_dir(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # given at the end, for one chain too
        try:
            model.fit(X, y, checkpoint=folder.checkpoint, callback=lambda s: sweeps.append(s.index))
        except InputError as error:
            if sweeps or not found or str(folder.checkpoint) not in str(error):
                raise
            if not overwrite:
                raise InputError(f"{error} To discard it, add --overwrite.") from None
            console.warn(f"The unfinished fit in {folder.path} cannot resume, and is discarded.")
            folder.discard_checkpoint()
            model.fit(X, y, checkpoint=folder.checkpoint)


def _write(model: Any, training: Training, folder: Folder) -> None:
    from emgp.plots import write_report

    model.save(folder.checkpoint / MODEL, overwrite=True)
    held_out = training.part(held=True) if training.held.any() else None
    try:
        write_report(model, folder.checkpoint / REPORT, held_out=held_out)
    except Exception:
        folder.publish()
        console.warn(f"The report failed, but the model is saved as {folder.path / MODEL}.")
        raise
    folder.publish()
