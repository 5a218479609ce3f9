"""The Alzheimer's challenge: predict the MMSE at 24 months from six facts known at baseline."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from emgp.errors import InputError, require_whole
from emgp.studies.datasets.cells import File, coded, counted, numbers, read_columns, refuse, words
from emgp.studies.datasets.cohort import simulated_visits
from emgp.studies.datasets.dataset import Dataset

_TYPES = {
    "age": "continuous",
    "gender": "categorical",
    "mmse": "binomial:30",
    "education": "binomial:20",
    "apoe4": "binomial:2",
    "diagnosis": "binomial:3",
}
ADNI_INPUTS = tuple(_TYPES)
DIAGNOSES = ("CN", "EMCI", "LMCI", "AD")

_COLUMNS = ("RID", "VISCODE", "AGE", "PTGENDER", "PTEDUCAT", "APOE4", "MMSE")
_DIAGNOSIS_COLUMNS = ("DX_bl", "DX.bl")
_DIAGNOSIS_CODES = {name: code for code, name in enumerate(DIAGNOSES)} | {"SMC": 0}
_GENDERS = {"Female": "Female", "Male": "Male", "F": "Female", "M": "Male"}
_FEWEST_SUBJECTS = 4


def adni(path: File | None = None, seed: int = 0) -> Dataset:
    """Subjects from ADNIMERGE or the DREAM challenge's file, split in half by `seed`.

    With no path they are a simulated cohort of 767, which is the same for every seed.
    """
    require_whole("seed", seed, 0)
    if path is None:
        subjects, notes = _subjects("The simulated cohort", simulated_visits())
        notes.append(
            "The cohort is simulated, so its scores say nothing of ADNI or of the paper's."
        )
    else:
        subjects, notes = _subjects(path, _read(path))
    order = np.random.default_rng(seed).permutation(len(subjects))
    train, test = (subjects.iloc[np.sort(half)] for half in np.array_split(order, 2))
    return Dataset(
        name="adni",
        x_train=train[list(ADNI_INPUTS)],
        y_train=train["mmse_24"].to_numpy(copy=True),
        x_test=test[list(ADNI_INPUTS)],
        y_test=test["mmse_24"].to_numpy(copy=True),
        target="mmse_24",
        output="ordinal",
        input_types=dict(_TYPES),
        levels=tuple(range(31)),
        simulated=path is None,
        notes=tuple(notes),
        start_groups=pd.factorize(train["diagnosis"], sort=True, use_na_sentinel=False)[0],
    )


def _read(path: File) -> pd.DataFrame:
    remedy = (
        "Pass ADNIMERGE or the DREAM challenge's question 1 training file, with a row for each "
        f"visit and the columns {', '.join(_COLUMNS)} and DX_bl (or DX.bl)."
    )
    visits = read_columns(path, _COLUMNS, lambda _: remedy, optional=_DIAGNOSIS_COLUMNS)
    if not any(name in visits for name in _DIAGNOSIS_COLUMNS):
        raise InputError(f"{path} has no column 'DX_bl'. {remedy}")
    return visits


def _subjects(source: File, visits: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A row for each usable subject, indexed by increasing RID, and notes on the others."""
    rid = numbers(source, visits["RID"], 0, whole=True, gaps=False).astype(np.int64)
    visit = words(visits["VISCODE"])
    first, last = visits[visit == "bl"], visits["MMSE"][visit == "m24"]
    diagnosis = next(first[name] for name in _DIAGNOSIS_COLUMNS if name in first)
    baseline = {
        "age": numbers(source, first["AGE"], 18, 120),
        "gender": coded(source, first["PTGENDER"], _GENDERS),
        "mmse": numbers(source, first["MMSE"], 0, 30, whole=True),
        "education": numbers(source, first["PTEDUCAT"], 0, 20, whole=True),
        "apoe4": numbers(source, first["APOE4"], 0, 2, whole=True),
        "diagnosis": coded(source, diagnosis, _DIAGNOSIS_CODES).astype(float),
    }
    inputs = _by_subject(source, rid, "bl", baseline)
    inputs["gender"] = pd.Categorical(inputs["gender"], ["Female", "Male"])
    follow_up = {"mmse_24": numbers(source, last, 0, 30, whole=True)}
    scores = _by_subject(source, rid, "m24", follow_up).dropna()
    subjects = inputs.join(scores, how="inner").sort_index()
    if len(subjects) < _FEWEST_SUBJECTS:
        raise InputError(
            f"{source} has {counted(len(subjects), 'subject')} with both a row of VISCODE 'bl' and "
            f"an MMSE at VISCODE 'm24'. It needs {_FEWEST_SUBJECTS} or more."
        )
    left_out = {
        "without a 24-month MMSE": rid.nunique() - len(scores),
        "without a baseline visit": len(scores) - len(subjects),
    }
    notes = [f"Left out {counted(n, 'subject')} {why}." for why, n in left_out.items() if n]
    if gaps := int(subjects.isna().any(axis=1).sum()):
        notes.append(f"Kept {counted(gaps, 'subject')} with a missing input.")
    return subjects, notes


def _by_subject(
    source: File, rid: pd.Series, visit: str, columns: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """One visit's values by RID. Repeated rows may fill each other's gaps, but not disagree."""
    for values in columns.values():
        disagree = values.notna() & (values.groupby(rid).transform("nunique") > 1)
        remedy = f"Another '{visit}' row of the same RID differs. Keep one of them."
        refuse(source, values, disagree, remedy)
    rows = pd.DataFrame(columns)
    return rows.groupby(rid[rows.index].rename("RID")).first()
