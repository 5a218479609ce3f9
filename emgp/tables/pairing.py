"""Arguments whose rows are paired by position, though pandas labels them."""

from typing import Any

import pandas as pd

from emgp.errors import InputError


def check_index_order(**arguments: Any) -> None:
    """Refuse a Series or frame whose index is the first one's in another order.

    Indexes with different labels, as after `reset_index`, suggest no other pairing.
    """
    labelled = [
        (name, value.index)
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for name, index in labelled[1:]:
        first, wanted = labelled[0]
        if len(index) != len(wanted) or index.equals(wanted) or index.nlevels != wanted.nlevels:
            continue
        if index.isin(wanted).all() and wanted.isin(index).all():
            raise InputError(
                f"The index of {name} has the labels of {first}'s in another order, so rows could "
                f"be paired in two ways. To pair them by label, pass {name}.loc[{first}.index]. If "
                f"position is right, pass {name}.to_numpy()."
            )
