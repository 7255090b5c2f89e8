from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.studies import grid_layout, make_study


@pytest.fixture(scope="session")
def clinic():
    """Nine areas of children aged 2 to 19. Boys and older children are measured less."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [range(9), np.arange(2.0, 20), ["F", "M"]], names=["area", "age", "sex"]
    ).to_frame(index=False)
    boy = table["sex"] == "M"
    everyone = rng.poisson(25 - table["age"])
    total = rng.binomial(everyone, expit(2 - boy - 0.1 * table["age"]))
    cases = rng.binomial(total, expit(-2 + boy + 0.05 * table["age"]))
    strata = table[["age", "sex"]].astype({"sex": "category"})
    study = make_study(
        grid_layout(3, 3), cases=cases, total=total, area=table["area"].to_numpy(), strata=strata
    )
    return replace(study, cells=study.cells.assign(unmeasured=(everyone - total).astype(float)))
