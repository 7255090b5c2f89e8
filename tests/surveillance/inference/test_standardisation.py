from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binomtest

from benchmarks.studies import grid_layout, make_study
from surveillance import load_study
from surveillance.inference import standardisation
from surveillance.inference.standardisation import Mix, observed_layers
from surveillance.intake.standards import find_standard
from surveillance.model_data import ModelData
from surveillance.settings import Settings


def layers_of(study):
    layers, notices = observed_layers(ModelData(study, Settings()))
    return pd.DataFrame(layers, study.areas["area_id"]), notices


def real(shared, folder, table, cases, covariates):
    polygons = next((shared / folder).glob("*.geojson"))
    study = load_study(
        polygons, shared / folder / table, cases=cases, total="population", covariates=covariates
    )
    reference = pd.read_csv(shared / folder / "reference" / "standardised.csv", dtype={"id": str})
    return study, reference.set_index("id").loc[study.areas["area_id"]]


@pytest.fixture(scope="module")
def pennsylvania(shared):
    return real(shared, "pa_lung_cancer", "strata.csv", "cases", "race,sex,age")


def test_pennsylvania_matches_epitools_and_poisson_test(pennsylvania):
    study, reference = pennsylvania
    study = find_standard(study, "us2000")
    found, notices = layers_of(study)
    direct, ratio = found.filter(like="direct") * 1e5, found.filter(like="ratio")
    np.testing.assert_allclose(direct, reference[["dsr_us2000", "tiwari_lower", "tiwari_upper"]], rtol=1e-7)
    np.testing.assert_allclose(ratio, reference[["sir", "sir_exact_lower", "sir_exact_upper"]], rtol=1e-7)
    assert Mix.of(ModelData(study, Settings())).whole_map * 1e5 == pytest.approx(71.40077)
    assert not notices


def test_an_empty_stratum_leaves_the_direct_rate_undefined_and_says_so(pennsylvania):
    study, reference = pennsylvania
    found, notices = layers_of(study)
    assert found.index[found["direct"].isna()].tolist() == ["cameron"]
    np.testing.assert_allclose(
        found["direct"].drop("cameron") * 1e5, reference["dsr_state_mix"].drop("cameron")
    )
    assert [(each.kind, each.figures["areas"].value) for each in notices] == [("direct-undefined", 1)]


def test_michigan_matches_epitools_for_the_ages_that_it_has(shared):
    study, reference = real(shared, "mi_heart_attack", "deaths.csv", "deaths", "age")
    study = find_standard(study, "us2000")
    found = layers_of(study)[0].filter(like="direct") * 1e5
    assert study.standard["label"].endswith("ages 35 and over")
    np.testing.assert_allclose(found.iloc[:, :2], reference[["dsr_us2000", "fay_feuer_lower"]], rtol=1e-7)
    # The reference has only Fay and Feuer's upper limit, which Tiwari's modification tightens.
    assert (found["direct_upper"] / reference["fay_feuer_upper"]).between(0.9, 1).all()


def test_without_covariates_a_common_outcome_has_clopper_pearson_limits():
    cases, total = np.array([0, 12, 30, 45]), np.array([20, 80, 30, 100])
    study = make_study(grid_layout(2, 2), cases=cases, total=total)
    found, _ = layers_of(replace(study, cells=study.cells.assign(unmeasured=[20.0, 0, 10, 0])))
    limits = [binomtest(k, n).proportion_ci() for k, n in zip(cases, total, strict=True)]
    np.testing.assert_allclose(
        found.filter(like="direct"), np.column_stack([cases / total, limits]), atol=1e-9
    )
    np.testing.assert_allclose(found.filter(like="ratio") * 87 / 230, found.filter(like="direct"))
    assert found["measured_share"].tolist() == [0.5, 1, 0.75, 1]


def test_expected_counts_are_kept_and_means_are_standardised():
    layout, strata = grid_layout(1, 2), pd.DataFrame({"sex": pd.Categorical(list("fmfm"))})
    found, _ = layers_of(make_study(layout, cases=np.array([9, 0]), expected=np.array([3.0, 2.0])))
    assert found["ratio"].tolist() == [3, 0] and "direct" not in found
    values = {"value": np.array([10.0, 20, 10, 20]), "precision": np.array([3.0, 1, 1, 3])}
    found, _ = layers_of(make_study(layout, **values, area=np.array([0, 0, 1, 1]), strata=strata))
    np.testing.assert_allclose(found["direct"], 15)
    np.testing.assert_allclose(found["direct_upper"], 15 + 1.959964 * np.sqrt(1 / 12 + 1 / 4))


@pytest.mark.parametrize("most_terms", [0, 10**9])
def test_the_mix_averages_the_model_over_everyone(monkeypatch, most_terms):
    monkeypatch.setattr(standardisation, "MOST_TERMS", most_terms)
    rng = np.random.default_rng(0)
    total, strata = rng.integers(5, 90, 40), pd.DataFrame({"age": rng.normal(50, 15, 40)})
    study = make_study(
        grid_layout(2, 2), cases=total // 3, total=total, area=np.arange(40) // 10, strata=strata
    )
    data, level = ModelData(study, Settings()), np.array([-60, -9, -2.13, 0.4, 5])
    wanted = [np.average(expit(each + 0.08 * data.design.matrix[:, 0]), weights=total) for each in level]
    np.testing.assert_allclose(Mix.of(data).rate(level, [0.08]), wanted, rtol=1e-6)
