import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from benchmarks.reference_maps import read_table
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit


def wards(folder):
    table = read_table(folder, "ncmp_wards.csv")
    years = [
        table[[f"{year}_obese", f"{year}_measured"]]
        .set_axis(["cases", "total"], axis=1)
        .apply(pd.to_numeric, errors="coerce")
        .assign(year6=float(year == "year6"))
        for year in ("reception", "year6")
    ]
    return pd.concat(years).dropna()


def sids(folder):
    table = read_table(folder, "nc_sids.csv")
    return pd.DataFrame({"cases": table.SID74, "total": table.BIR74, "x": table.NWBIR74 / table.BIR74})


def lung_strata(folder):
    table = read_table(folder, "strata.csv").rename(columns={"population": "total"})
    levels = {"race": ["other", "white"], "sex": ["f", "m"], "age": ["70+", "0-39", "40-59", "60-69"]}
    table = table.astype({name: pd.CategoricalDtype(order) for name, order in levels.items()})
    return table[["cases", "total", *levels]].join(read_table(folder, "counties.csv").smoking)


def households(folder):
    table = read_table(folder, "census2000.csv").query("households > 0")
    renting = table.hh_renter / (table.hh_owner + table.hh_renter)
    return pd.DataFrame({"cases": table.fhh_child, "total": table.households, "x": renting})


CASES = [
    ("manchester_child_obesity", "binomial", wards),
    ("england_child_obesity", "binomial", wards),
    ("nc_sids", "binomial", sids),
    ("pa_lung_cancer", "binomial", lung_strata),
    ("wi_blockgroups_2000", "binomial", households),
    ("pa_lung_cancer", "poisson", lambda f: read_table(f, "counties.csv")[["cases", "expected", "smoking"]]),
    (
        "scotland_lip_cancer",
        "poisson",
        lambda f: read_table(f, "lip_cancer.csv")[["cases", "expected", "AFF"]],
    ),
]


@pytest.mark.parametrize(("folder", "family", "read"), CASES, ids=[f"{f}-{k}" for f, k, _ in CASES])
def test_matches_glmer(shared, folder, family, read):
    table = read(folder).sort_index(kind="stable")
    area, ids = pd.factorize(table.index)
    counts = {name: table.pop(name).to_numpy() for name in ("cases", "total", "expected") if name in table}
    result = fit(make_study(grid_layout(1, len(ids)), area=area, strata=table, **counts), "glmm")
    reference = json.loads((shared / folder / "reference" / f"glmer_{family}.json").read_text())["laplace"]
    fixed, ours = pd.DataFrame(reference["fixed"]), result.coefficients()
    assert ours.estimate.to_numpy() == pytest.approx(fixed.estimate.to_numpy(), abs=1e-3)
    assert ours.se.to_numpy() == pytest.approx(fixed.se.to_numpy(), rel=0.02)
    assert result.details["sigma"] == pytest.approx(reference["sigma"], abs=1e-3)
    assert result.step().scores["aic"] == pytest.approx(reference["AIC"], rel=1e-4)
    modes = read_table(folder, f"reference/glmer_{family}_ranef.csv").loc[ids]
    assert result.layer("effect") == pytest.approx(modes.ranef.to_numpy(), abs=2e-3)


def test_continuous_values_match_the_exact_marginal_likelihood():
    rng = np.random.default_rng(0)
    variance = rng.uniform(0.2, 3, 60)
    value = 1e4 + rng.normal(0, np.sqrt(variance + 2))

    def loss(sigma):
        weight = 1 / (variance + sigma**2)
        return weight @ (value - np.average(value, weights=weight)) ** 2 - np.log(weight).sum()

    result = fit(make_study(grid_layout(6, 10), value=value, precision=1 / variance), "glmm")
    assert result.details["sigma"] == pytest.approx(minimize_scalar(loss, bounds=(0, 9)).x, abs=1e-4)


def test_areas_that_vary_less_than_chance_get_no_effects():
    result = fit(make_study(grid_layout(4, 5), cases=20 + np.arange(20) % 3, total=np.full(20, 100)), "glmm")
    assert result.details["sigma"] == 0
    assert not result.layer("flag").any()
    assert "no more than chance" in result.warnings[0]
    rate = result.layer("crude").mean()
    assert result.coefficients().se[0] == pytest.approx((2000 * rate * (1 - rate)) ** -0.5, rel=1e-4)


def test_warns_when_areas_hold_no_cases_or_only_cases():
    study = make_study(grid_layout(4, 5), cases=30 * (np.arange(20) % 3 == 0), total=np.full(20, 30))
    assert "unreliable" in fit(study, "glmm").warnings[0]


def test_flags_effects_beyond_the_threshold():
    cases = np.random.default_rng(1).binomial(400, 0.2, 100)
    cases[[3, 50]] = 200, 15
    result = fit(make_study(grid_layout(10, 10), cases=cases, total=np.full(100, 400)), "glmm")
    assert result.areas().query("flag != ''").flag.to_dict() == {3: "high", 50: "low"}
