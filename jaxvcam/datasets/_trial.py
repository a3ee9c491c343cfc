"""A made-up trial, for the tutorial."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

_PATIENTS, _WEEKS = 240, (0, 2, 4, 8, 12, 16, 20, 24)
_BENEFITS = {  # what each arm takes off the link
    "placebo": lambda week: 0 * week,
    "low dose": lambda week: 1.2 * (week / 6) * np.exp(1 - week / 6),
    "high dose": lambda week: 1.5 * (1 - np.exp(-week / 5)),
}


def simulated_trial(seed: int = 0) -> pd.DataFrame:
    """A trial of three arms and 240 patients over 24 weeks. No real person is in it.

    The low dose works early and then fades, and the high dose lasts. A tenth of the later visits
    are missed at random. The columns are `patient`, `arm`, `age`, `week`, a symptom `score`,
    whether there was `pain` ("yes" or "no"), and the `attacks` in a diary of so many `days`.
    """
    rng, shape, later = np.random.default_rng(seed), (_PATIENTS, len(_WEEKS)), np.array(_WEEKS) > 0
    week = np.round(_WEEKS + later * rng.uniform(-0.7, 0.7, shape), 1)
    arm, age = np.arange(_PATIENTS)[:, None] % 3, rng.integers(20, 76, (_PATIENTS, 1))
    link = 0.6 * np.exp(-week / 8) + 0.6 * np.tanh((age - 50) / 10)
    link = link - np.choose(arm, [benefit(week) for benefit in _BENEFITS.values()])
    level, drift = rng.normal(size=(2, _PATIENTS, 1))
    own, days = 0.8 * level + 0.6 * drift * np.cos(week / 8), rng.integers(5, 15, shape)
    variance = 0.64 + 0.36 * np.cos(week / 8) ** 2
    below = ndtr((rng.normal(size=shape) - own) / np.sqrt(1 + variance))
    columns = {
        "patient": 1 + np.arange(_PATIENTS)[:, None],
        "arm": np.array(list(_BENEFITS))[arm],
        "age": age,
        "week": week,
        "score": np.round(50 + 6 * (link + own + rng.normal(size=shape)), 1),
        "pain": np.where(below < expit(link), "yes", "no"),
        "attacks": rng.poisson(days * 0.3 * np.exp((link + own) / 2 - variance / 8)),
        "days": days,
    }
    kept = ~later | (rng.uniform(size=shape) > 0.1)
    return pd.DataFrame({name: np.broadcast_to(v, shape)[kept] for name, v in columns.items()})
