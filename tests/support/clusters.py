from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, layout_at, make_study

# folder -> file, ID, cases, people, expected
REAL = {
    "nc_sids": ("nc_sids.csv", "FIPS", "SID74", "BIR74", None),
    "ny_leukemia": ("ny_leukemia.csv", "AREAKEY", "cases_floor", "POP8", None),
    "manchester_child_obesity": ("ncmp_wards.csv", "ward_code", "year6_obese", "year6_measured", None),
    "pa_lung_cancer": ("counties.csv", "county", "cases", "population", None),
    "scotland_lip_cancer": ("lip_cancer.csv", "name", "cases", None, "expected"),
}


@pytest.fixture(scope="session")
def real_study(shared):
    """A reference data set at the coordinates that the R packages were given."""

    def load(folder, *, cases=None, standardised=False):
        file, key, count, people, expected = REAL[folder]
        table = pd.read_csv(shared / folder / file, dtype={key: str}, na_values="s")
        table = table.dropna(subset=count).sort_values(key)
        layout = layout_at(table[["x_km", "y_km"]].to_numpy(), [], [])
        layout = replace(layout, areas=layout.areas.assign(area_id=table[key].to_numpy()))
        if standardised:
            cells = pd.read_csv(shared / folder / "strata.csv").sort_values(key)
            area = np.searchsorted(table[key], cells[key])
            strata = cells[["race", "sex", "age"]].astype("category")
            return make_study(
                layout, cases=cells["cases"], total=cells["population"], area=area, strata=strata
            )
        if expected:
            return make_study(layout, cases=table[count], expected=table[expected])
        return make_study(layout, cases=table[cases or count], total=table[people])

    return load


@pytest.fixture(scope="session")
def grid():
    return grid_layout(12, 12)


@pytest.fixture(scope="session")
def block(grid):
    """A 4 x 4 block of the grid, and another in the opposite corner."""
    return tuple((np.abs(grid.xy - centre) < 2).all(axis=1) for centre in (2.5, 8.5))


@pytest.fixture(scope="session")
def confounded(grid, block):
    """Older people are at higher risk and crowd into the first block. Nothing else is going on."""
    rng = np.random.default_rng(5)
    old = rng.binomial(400, np.where(block[0], 0.8, 0.2))
    total = np.column_stack([400 - old, old]).ravel()
    strata = pd.DataFrame({"age": pd.Categorical.from_codes([0, 1] * 144, ["young", "old"])})
    cases = rng.binomial(total, [0.05, 0.25] * 144)
    return make_study(grid, cases=cases, total=total, area=np.repeat(np.arange(144), 2), strata=strata)
