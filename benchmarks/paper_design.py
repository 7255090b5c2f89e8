"""The simulation of Choi and others: equal areas on a line, three baseline rates, outliers of +-2."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.studies import layout_at, make_study
from surveillance.study import Study

ALPHA = np.array([-0.2, 0.2])  # the patient-level and the area-level effect


@dataclass(frozen=True)
class Truth:
    study: Study  # two cells an area, z = 0 and z = 1; neighbours are next to each other on the line
    beta: np.ndarray
    gamma: np.ndarray
    prevalence: np.ndarray  # each area's, averaged over z


def simulate(areas: int, patients: int, outlier_share: float, rng: np.random.Generator) -> Truth:
    position = np.sort(rng.uniform(5, 95, areas))
    beta = logit(np.select([position < 35, position < 65], [0.4, 0.5], 0.6))
    count = round(outlier_share * areas)
    gamma = np.zeros(areas)
    gamma[rng.choice(areas, count, replace=False)] = np.where(np.arange(count) < count // 2, 2, -2)
    x = np.zeros(areas)
    while x.min() == x.max():
        x = rng.integers(0, 2, areas).astype(float)
    area, z = np.repeat(np.arange(areas), 2), np.tile([0.0, 1.0], areas)
    risk = expit(ALPHA[0] * z + (ALPHA[1] * x + beta + gamma)[area])
    exposed = rng.binomial(patients, 0.5, areas)
    total = np.column_stack([patients - exposed, exposed]).ravel()
    layout = layout_at(
        np.column_stack([position, np.zeros(areas)]), np.arange(areas - 1), np.arange(1, areas)
    )
    strata = pd.DataFrame({"z": z, "x": x[area]})
    study = make_study(layout, cases=rng.binomial(total, risk), total=total, area=area, strata=strata)
    return Truth(study, beta, gamma, risk.reshape(areas, 2).mean(axis=1))
