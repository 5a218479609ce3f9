"""A made-up memory-clinic cohort in the shape of ADNIMERGE.

The constants are round numbers chosen to look plausible. None is fitted to ADNI's records.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from emgp.errors import require_whole

# By diagnosis, as CN, EMCI, LMCI and AD.
_NAMES = np.array(["CN", "EMCI", "LMCI", "AD"])
_SHARE = [0.30, 0.17, 0.37, 0.16]
_AGE = np.array([75.0, 71.0, 74.0, 75.0])
_MALE = np.array([0.50, 0.55, 0.62, 0.54])
_ALLELE = np.array([0.15, 0.25, 0.33, 0.43])
_ERRORS = np.array([0.9, 1.7, 2.9, 6.7])  # points lost at baseline
_LOWEST = np.array([24, 24, 23, 18])
_PROGRESSION = np.array([-3.8, -2.4, -0.8, 1.2])  # log odds of a fast decline
_DECLINE = np.array([2.5, 3.0, 3.8, 5.0])  # its mean size in points


def simulated_visits(subjects: int = 767, seed: int = 0) -> pd.DataFrame:
    """A row for each subject at `bl`, `m12` and `m24`, under ADNIMERGE's column names.

    Most subjects are stable near the test's ceiling. The rest decline by a skewed amount, more
    often with a worse diagnosis, a lower baseline score and more APOE4 alleles.
    """
    require_whole("subjects", subjects, 1)
    require_whole("seed", seed, 0)
    rng = np.random.default_rng(seed)
    group = rng.choice(len(_NAMES), subjects, p=_SHARE)
    age = np.clip(rng.normal(_AGE[group], 7), 55, 91).round(1)
    degree = rng.choice([12, 14, 16, 18, 20], subjects, p=[0.19, 0.15, 0.29, 0.22, 0.15])
    education = np.minimum(
        degree + rng.choice([-4, -1, 0, 1], subjects, p=[0.03, 0.07, 0.8, 0.1]), 20
    )
    apoe4 = rng.binomial(2, _ALLELE[group])
    usual = _ERRORS[group] * np.exp(0.04 * (16 - education) + 0.008 * (age - 74))
    baseline = np.maximum(30 - rng.binomial(14, usual / 14), _LOWEST[group])
    excess = 30 - baseline - usual
    declines = rng.random(subjects) < expit(_PROGRESSION[group] + 0.6 * apoe4 + 0.3 * excess)
    drop = declines * rng.gamma(2, _DECLINE[group] * (1 + 0.1 * apoe4) / 2)
    level = 30 - usual - np.where(group == 3, 0.9, 0.45) * excess
    noise = 0.9 + 0.15 * usual
    person = {
        "DX_bl": _NAMES[group],
        "AGE": age,
        "PTGENDER": np.where(rng.random(subjects) < _MALE[group], "Male", "Female"),
        "PTEDUCAT": education,
        "APOE4": apoe4,
    }
    scores = {"bl": baseline}
    for visit, elapsed in (("m12", 0.5), ("m24", 1.0)):
        scores[visit] = np.clip(rng.normal(level - elapsed * drop, noise).round(), 0, 30).astype(
            int
        )
    visits = [
        pd.DataFrame({"RID": np.arange(1, subjects + 1), "VISCODE": visit, **person, "MMSE": score})
        for visit, score in scores.items()
    ]
    return pd.concat(visits).sort_values("RID", kind="stable", ignore_index=True)
