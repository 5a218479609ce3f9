"""The option by which the measuring scripts set the estimator's parameters."""

import argparse
import ast
from typing import Any

from emgp.estimators import EMGPRegressor


def add_parameters(parser: argparse.ArgumentParser) -> None:
    """Add `--set NAME=VALUE ...`, which fills `parameters` with pairs."""
    parser.add_argument(
        "--set",
        dest="parameters",
        type=_parameter,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="the estimator's parameters, as in --set n_sweeps=300 kernel=se",
    )


def _parameter(text: str) -> tuple[str, Any]:
    """A value is a Python literal, or else a word."""
    name, equals, value = text.partition("=")
    known = EMGPRegressor().get_params()
    if not equals or name not in known:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME=VALUE with a name from {', '.join(known)}."
        )
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value
