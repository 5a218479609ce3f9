"""The command line's grammar and help. It imports only the standard library, to answer at once."""

import csv
import math
import re
from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable
from typing import Any, NoReturn

KERNELS = ("auto", "se", "se_isotropic", "matern52", "matern32", "linear")

_EXAMPLES = """\
examples:
  emgp fit trial.csv --target score --out results
  emgp predict results new.csv --out predictions.csv
  emgp run +exp=santner D=10

Each command has its own --help. The exit status is 0 for success, 2 for a
mistake in the command or its files, and 130 after Ctrl-C."""

_FIT = """\
Fit the distribution of one column given the others. FOLDER receives the model
(model.emgp) and a page that explains it (report.html). A fit saves itself as
it goes: to resume after an interruption, run the same command again."""

_TYPES = """\
types:
  continuous    numbers; the default for them
  categorical   unordered labels; the default for text. A target of this type
                is classified
  verbatim      categorical, with each label as it is written: AA is not aa,
                and NA is not a missing value
  count         0, 1, 2, ...
  ordinal       numbers of which only the order matters
  low,mid,high  ordinal, with these levels from low to high
  0..30         ordinal, with every whole number in this range
  date          dates or times (inputs only)
  binomial:30   successes in 30 trials (inputs only)

examples:
  emgp fit trial.csv --target score --out results
  emgp fit trial.xlsx --target visits --type visits=count --drop id --out counts
  emgp fit trial.csv --target score --type site=categorical --chains 4 \\
      --holdout 0.2 --out checked"""

_PREDICT = """\
Write a table with one row for each row of TABLE, in order: the mean, the
median, and the lower and upper ends of the predictive interval. A classifier
gives the likeliest class, and the probability of each. Inputs are matched by
name, other columns are ignored, and an empty cell is averaged over."""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee {self.prog} --help.\n")


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print("emgp", version("emgp"))
        except PackageNotFoundError:
            print("emgp, run from a checkout that is not installed")
        parser.exit()


def parser() -> ArgumentParser:
    top = _Parser(
        prog="emgp",
        description="Bayesian density regression with mixtures of Gaussian process experts.",
        epilog=_EXAMPLES,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    add = top.add_subparsers(dest="command", metavar="COMMAND", required=True).add_parser
    _fit(add("fit", help="fit a table, and write a model and a report", description=_FIT))
    _predict(add("predict", help="predict each row of a table", description=_PREDICT))
    add("run", help="run an experiment, configured by Hydra overrides")
    return top


def reading(options: Namespace) -> dict[str, Any]:
    """The arguments for `read_table` that both commands take."""
    names = ("encoding", "decimal", "dayfirst", "sheet", "header", "separator")
    missing: dict[str, list[str]] = {}
    for column, code in options.missing:
        missing.setdefault(column, []).append(code)
    return {name: getattr(options, name) for name in names} | {"missing": missing}


def _fit(command: ArgumentParser) -> None:
    command.usage = "%(prog)s TABLE --target COLUMN --out FOLDER [options]"
    command.epilog = _TYPES
    add = command.add_argument
    _table(command)
    add("--target", required=True, metavar="COLUMN", help="the column to predict")
    add("--out", required=True, type=_path, metavar="FOLDER", help="where the results go")
    add("--overwrite", action="store_true", help="replace another fit in FOLDER")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = command.add_argument_group("columns (repeat a flag for each)").add_argument
    add(
        "--type",
        action="append",
        default=[],
        type=_declaration,
        metavar="COLUMN=TYPE",
        help="how to read an input or the target; see the types below",
    )
    add(
        "--drop",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave out a column, such as an identifier",
    )
    add = command.add_argument_group("the fit").add_argument
    add(
        "--sweeps",
        type=_whole(1),
        metavar="N",
        help="each chain's length, burn-in included (default: it suits the table's size)",
    )
    add("--seed", type=_whole(0), default=0, metavar="S", help="the random seed (default: 0)")
    add("--chains", type=_whole(1), default=1, metavar="N", help="independent chains (default: 1)")
    add(
        "--jobs",
        type=_whole(1),
        metavar="N",
        help="processes; the result does not depend on it (default: one a chain, up to the cores)",
    )
    add(
        "--kernel",
        choices=KERNELS,
        default=KERNELS[0],
        metavar="NAME",
        help=f"{', '.join(KERNELS)} (default: %(default)s)",
    )
    add(
        "--holdout",
        type=_fraction,
        metavar="FRACTION",
        help="keep this share of the rows out of the fit, to check its calibration in the report",
    )
    _reading(command)


def _predict(command: ArgumentParser) -> None:
    command.usage = "%(prog)s FOLDER TABLE [--out FILE] [options]"
    add = command.add_argument
    add("folder", metavar="FOLDER", help="the folder of a fit, or a model file")
    _table(command)
    add(
        "--out",
        type=_path,
        metavar="FILE",
        help="the .csv, .tsv, .xlsx, .parquet or .feather to write (default: standard output)",
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="copy a column of TABLE, such as an identifier; repeat for each",
    )
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add(
        "--level",
        type=_fraction,
        default=0.95,
        metavar="FRACTION",
        help="the probability between lower and upper (default: 0.95)",
    )
    _reading(command)


def _table(command: ArgumentParser) -> None:
    kinds = "a text table, a workbook, or a Parquet, Feather, Stata, SPSS or SAS file"
    command.add_argument("table", metavar="TABLE", help=kinds)


def _reading(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading TABLE, where the file leaves it open").add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action=BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by position from 1")
    add("--separator", metavar="MARK", help="between cells: a mark, tab or space")
    add(
        "--header",
        action=BooleanOptionalAction,
        help="whether a row has the names; without one they are x0, x1, ...",
    )
    add(
        "--missing",
        action="append",
        default=[],
        type=_code,
        metavar="[COLUMN=]CODE",
        help="a code for a missing value, such as -999, in all columns or one; repeat for each",
    )


def _code(text: str) -> tuple[str, str]:
    """A column's name, or * for all, and its code for a missing value."""
    found = re.fullmatch(r"(.+)(?<![<>=])=(.+)", text)
    return (found[1], found[2]) if found else ("*", text)


def _path(text: str) -> str:
    if not text.strip():
        raise ArgumentTypeError("the path is empty")
    return text


def _whole(least: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        if not re.fullmatch("[0-9]{1,40}", text) or int(text) < least:
            raise ArgumentTypeError(f"give a whole number of at least {least}, not {text!r}")
        return int(text)

    return whole


def _fraction(text: str) -> float:
    value = _number(text)
    if value is None or not 0 < value < 1:
        raise ArgumentTypeError(f"give a number between 0 and 1, such as 0.2 or 0.9, not {text!r}")
    return value


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if not math.isfinite(value) else int(value) if value.is_integer() else value


def _declaration(text: str) -> tuple[str, Any]:
    """A column's name, and its entry in `input_types`. The = of a level such as <=5 is its own."""
    found = re.fullmatch(r"(.+)(?<![<>])=(.+)", text)
    if not found:
        raise ArgumentTypeError(f"write COLUMN=TYPE, as in site=categorical, not {text!r}")
    name, kind = found[1], found[2].strip()
    if ends := re.fullmatch(r"(-?[0-9]{1,9})\.\.(-?[0-9]{1,9})", kind):
        return name, range(int(ends[1]), int(ends[2]) + 1)
    if "," not in kind:
        return name, "ordered" if kind.lower() == "ordinal" else kind.lower()
    levels = [level.strip() for level in next(csv.reader([kind], skipinitialspace=True))]
    numbers = [_number(level) for level in levels]
    return name, levels if None in numbers else numbers
