"""The data of each experiment, split into training and test rows."""

from emgp.studies.datasets.alzheimers import ADNI_INPUTS, DIAGNOSES, adni
from emgp.studies.datasets.cohort import simulated_visits
from emgp.studies.datasets.damped_cosines import santner
from emgp.studies.datasets.dataset import Dataset
from emgp.studies.datasets.tabular import folds, paquid, table

__all__ = [
    "ADNI_INPUTS",
    "DIAGNOSES",
    "Dataset",
    "adni",
    "folds",
    "paquid",
    "santner",
    "simulated_visits",
    "table",
]
