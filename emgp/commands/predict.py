"""`emgp predict`: from a model and a table to a table of predictions."""

import io
import sys
from argparse import Namespace

import pandas as pd

import emgp
from emgp._files import expanded, is_private
from emgp.commands import streams
from emgp.commands.answers import answers
from emgp.commands.folder import checked_output, model_file
from emgp.commands.joint_answers import joint_answers, read_joint_queries
from emgp.commands.queries import read_queries
from emgp.commands.saved import layout_of
from emgp.errors import InputError
from emgp.tables import write_csv, write_table
from emgp.tables.write import check_writable


def main(options: Namespace) -> None:
    if options.explain and options.solve_for is not None:
        raise InputError("--explain is for the target's mean, not for --solve-for. Leave one out.")
    out = None if options.out in (None, "-") else checked_output(options.out, options.overwrite)
    if out is None:
        streams.require_stdout()
    file = model_file(expanded(options.folder))
    model = emgp.load(file)
    several = hasattr(model, "conditionals_")
    if options.given and not several:
        raise InputError("--given is for a model of several targets. Leave it out.")
    with streams.as_file(options.table) as options.table:
        queries = (read_joint_queries if several else read_queries)(model, layout_of(file), options)
    if out is not None:
        check_writable(out, len(queries.inputs))
    predictions = _beside(
        queries.kept, (joint_answers if several else answers)(model, queries, options)
    )
    if out is not None:
        write_table(predictions, out, private=is_private(options.table, out.resolve().parent))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the same bytes as in a file, in any locale
    write_csv(predictions, sys.stdout)


def _beside(kept: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """The kept columns come first, and give way where a name is also a prediction's."""
    columns = {
        f"{name}_kept" if name in predictions else name: _plain(values)
        for name, values in kept.reset_index(drop=True).items()
    }
    return pd.DataFrame(columns | dict(predictions.items()))


def _plain(values: pd.Series) -> pd.Series:
    """Labels as they are, and whole numbers without a decimal point."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = pd.array(values.cat.categories.tolist())  # a gap must not make floats of integers
        return pd.Series(labels.take(values.cat.codes.to_numpy(), allow_fill=True))
    return values.convert_dtypes(convert_string=False, convert_floating=False)
