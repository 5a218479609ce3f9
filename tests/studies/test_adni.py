"""Files in ADNIMERGE's shape, made from simulated subjects."""

import numpy as np
import pandas as pd
import pytest

from emgp.errors import InputError
from emgp.studies.datasets import ADNI_INPUTS, DIAGNOSES, adni, simulated_visits


@pytest.fixture
def visits():
    """Subject r has rows 3r - 3 to 3r - 1, at bl, m12 and m24. Row i is row i + 2 of the file."""
    return simulated_visits(30, seed=1).astype(object)


@pytest.fixture
def load(tmp_path):
    def run(frame, seed=0, **options):
        frame.to_csv(tmp_path / "visits.csv", index=False, **options)
        return adni(tmp_path / "visits.csv", seed)

    return run


def everyone(data):
    halves = data.x_train.assign(y=data.y_train), data.x_test.assign(y=data.y_test)
    return pd.concat(halves).sort_index()


def test_the_simulated_cohort_says_so_and_declines_with_diagnosis():
    data = adni()
    assert data.simulated
    assert "simulated" in data.notes[-1]
    assert (len(data.y_train), len(data.y_test)) == (384, 383)
    assert tuple(data.x_train) == tuple(data.input_types) == ADNI_INPUTS
    assert list(data.input_types.values())[2:] == [f"binomial:{n}" for n in (30, 20, 2, 3)]
    assert (data.output, data.levels) == ("ordinal", tuple(range(31)))
    np.testing.assert_array_equal(data.start_groups, data.x_train["diagnosis"])
    scores = everyone(data).groupby("diagnosis")["y"]
    assert scores.mean().is_monotonic_decreasing
    assert scores.std().is_monotonic_increasing


def test_the_seed_changes_the_split_alone():
    first, second = adni(seed=0), adni(seed=1)
    assert everyone(first).equals(everyone(second))
    assert everyone(first).index.is_unique
    assert not first.x_train.index.equals(second.x_train.index)


def test_inputs_come_from_baseline_and_the_target_from_month_24(visits, load):
    data = load(visits)
    found, baseline = everyone(data), visits[::3]
    sources = {"age": "AGE", "gender": "PTGENDER", "mmse": "MMSE", "education": "PTEDUCAT"}
    for name, source in (sources | {"apoe4": "APOE4"}).items():
        assert found[name].tolist() == baseline[source].tolist()
    assert [DIAGNOSES[int(code)] for code in found["diagnosis"]] == baseline["DX_bl"].tolist()
    assert found["y"].tolist() == visits["MMSE"][2::3].tolist()
    assert (data.simulated, data.notes) == (False, ())


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda v: v.sample(frac=1, random_state=0).iloc[:, ::-1], {}),
        (lambda v: v.rename(columns={"DX_bl": "DX.bl"}), {"quoting": 1}),
        (lambda v: v.replace({"CN": "SMC", "Male": " male", "bl": "BL"}), {}),
        (lambda v: v.assign(ABETA=[*range(89), ">1700"], DX="Dementia", MMSE_bl=-1), {}),
        (lambda v: pd.concat([v, v[:6], v[:6].assign(MMSE=None)]), {"na_rep": "NA"}),
        (lambda v: v.infer_objects(), {"sep": ";", "decimal": ",", "encoding": "utf-16"}),
    ],
    ids=["shuffled", "dotted", "spellings", "other columns", "repeats", "spreadsheet"],
)
def test_the_same_subjects_in_another_form_give_the_same_split(visits, load, change, options):
    expected, found = load(visits), load(change(visits), **options)
    pd.testing.assert_frame_equal(found.x_train, expected.x_train)
    np.testing.assert_array_equal(found.y_train, expected.y_train)


def test_gaps_are_kept_and_those_left_out_are_counted(visits, load):
    visits.loc[2, "MMSE"] = None
    visits.loc[9, ["APOE4", "PTGENDER"]] = None
    visits.loc[12:50, "DX_bl"] = None
    data = load(visits.drop([5, 6]))
    assert data.notes == (
        "Left out 2 subjects without a 24-month MMSE.",
        "Left out 1 subject without a baseline visit.",
        "Kept 14 subjects with a missing input.",
    )
    assert list(everyone(data).index) == list(range(4, 31))
    assert everyone(data).loc[4].isna().sum() == 2
    unknown = data.x_train["diagnosis"].isna()
    assert set(data.start_groups[unknown]) == {data.start_groups.max()}
    assert data.start_groups.min() == 0


@pytest.mark.parametrize(
    ("row", "column", "value"),
    [
        (3, "MMSE", 31),
        (5, "MMSE", -1),
        (5, "MMSE", 27.5),
        (6, "APOE4", 3),
        (6, "PTEDUCAT", 21),
        (6, "AGE", 720),
        (6, "AGE", "old"),
        (6, "DX_bl", "MCI"),
        (6, "PTGENDER", "2"),
        (7, "RID", None),
    ],
)
def test_a_value_out_of_range_is_refused_with_its_row_and_column(visits, load, row, column, value):
    visits.loc[row, column] = value
    with pytest.raises(InputError, match=rf"(?=.*row {row + 2}\b)(?=.*'{column}')"):
        load(visits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v.drop(columns="DX_bl"), "no column 'DX_bl'.*ADNIMERGE"),
        (lambda v: v.drop(columns="APOE4"), "no column 'APOE4'.*ADNIMERGE"),
        (lambda v: v[v["VISCODE"] != "m24"], "has 0 subjects"),
        (lambda v: v[v["VISCODE"] != "bl"], "has 0 subjects"),
        (lambda v: pd.concat([v, v[2:3].assign(MMSE=0)]), "row 4, column 'MMSE'.*same RID"),
    ],
)
def test_an_unusable_file_is_refused(visits, load, change, message):
    with pytest.raises(InputError, match=message):
        load(change(visits))
