import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from surveillance import storage
from surveillance.intake.tables import columns

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
VISITS = {"outcome": "obese", "patient_id": "mrn", "date": "seen"}


@pytest.fixture(scope="module")
def patients():
    """Synthetic patients, of whom those on Medicaid are both more often cases and more often unmeasured."""
    rng = np.random.default_rng(1)
    n = 4000
    medicaid = rng.random(n) < 0.4
    truth = rng.random(n) < np.where(medicaid, 0.4, 0.1)
    measured = rng.random(n) < np.where(medicaid, 0.4, 0.9)
    return pd.DataFrame(
        {
            "mrn": [f"SECRET{i}" for i in range(n)],
            "geoid": rng.choice(IDS, n),
            "sex": rng.choice(["F", "M"], n),
            "payer": np.where(medicaid, "Medicaid", "commercial"),
            "age": rng.uniform(2, 20, n),
            "truth": truth,
            "obese": np.where(measured, truth, np.nan),
            "w": rng.lognormal(0, 0.7, n),
        }
    )


def rate(study):
    return study.y.sum() / study.n.sum()


def test_patient_rows_and_their_aggregate_give_the_same_cells(load_table, patients):
    groups = patients.groupby(["payer", "sex", "geoid"])["obese"]
    aggregate = groups.agg(
        cases="sum", total="count", absent=lambda values: values.isna().sum()
    ).reset_index()
    one = load_table(patients, outcome="obese", covariates="sex,payer")
    other = load_table(aggregate, unmeasured="absent", covariates="sex,payer")
    assert_frame_equal(one.cells, other.cells, check_exact=True)
    assert_frame_equal(one.strata, other.strata)
    assert one.cells[["total", "unmeasured"]].to_numpy().sum() == len(patients)


def test_weights_make_up_for_the_unmeasured(load_table, patients):
    share = patients["payer"].value_counts(normalize=True)
    standardised = (patients.groupby("payer")["obese"].mean() * share).sum()
    for choices in ({"covariates": "payer"}, {"weight_by": "payer"}):
        assert rate(load_table(patients, outcome="obese", **choices)) == pytest.approx(standardised, abs=1e-6)
    plain = load_table(patients, outcome="obese", covariates="payer", unweighted=True)
    assert rate(plain) == pytest.approx(patients["obese"].mean())
    assert rate(plain) < patients["truth"].mean() - 0.03


def test_a_population_table_is_read_like_any_other(load_table, write_table, patients):
    text = "Residents\n\nSex;Age;Population\nfemale;2-9;1.000\nfemale;10-19;2.000\n"
    text += "male;2-9;3.000\nmale;10-19;4.000\n"
    study = load_table(
        patients, outcome="obese", population=write_table(text + "Source: synthetic;;\n", "p.csv")
    )
    rates = patients.groupby(["sex", patients["age"] >= 10])["obese"].mean()
    assert rate(study) == pytest.approx(rates @ [0.1, 0.2, 0.3, 0.4])
    assert study.covariates == () and len(study.cells) <= 4 * 2 * 18
    assert study.about.inputs["population"]["name"] == "p.csv"


@pytest.mark.parametrize("choices", [{"outcome": "obese"}, {"outcome": "obese", "trim": 2}, {"value": "age"}])
def test_multiplying_the_weights_changes_nothing(load_table, patients, choices):
    one, other = (
        load_table(patients.assign(w=patients["w"] * k), weight="w", covariates="sex", **choices)
        for k in (1, 1000)
    )
    assert_frame_equal(one.cells, other.cells, rtol=1e-12)


def test_own_weights(load_table, patients):
    study, measured = load_table(patients, outcome="obese", weight="w"), patients.dropna()
    w = measured["w"]
    assert rate(study) == pytest.approx(np.average(measured["obese"], weights=w))
    assert study.n.sum() == pytest.approx(len(measured))
    summary = study.about.intake["weights"]
    assert summary["effective_size"] == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert summary["spread"]["largest"] == pytest.approx(w.max() / w.mean())
    trimmed = load_table(patients, outcome="obese", weight="w", trim=2)
    assert trimmed.about.intake["weights"]["spread"]["largest"] == pytest.approx(2)


def test_no_patient_id_survives(load_table, refusal, patients, tmp_path):
    study = load_table(patients, outcome="obese", patient_id="mrn", covariates="sex")
    storage.write_study(study, tmp_path / "study")
    stored = storage.read_study(tmp_path / "study")
    assert "SECRET" not in stored.about.model_dump_json() + stored.cells.to_csv() + stored.strata.to_csv()
    assert "cannot be a covariate" in refusal(patients, outcome="obese", patient_id="mrn", covariates="mrn")


def test_spellings_of_an_outcome(load_table, refusal):
    answers = ["yes", "Y", "TRUE", "1", "1.0", " no ", "N", "false", "0", "", "NA", "unknown"]
    study = load_table(pd.DataFrame({"geoid": IDS[0], "obese": answers}), outcome="obese")
    assert study.cells.loc[0, ["cases", "total", "unmeasured"]].tolist() == [5, 9, 3]
    assert "row 3 ('2')" in refusal("geoid,obese\n{a},1\n{a},2\n", outcome="obese")


def test_the_latest_valid_measure_is_kept(load_table, refusal, monkeypatch):
    monkeypatch.setattr(columns, "_GROUPED_ABOVE", 0)  # as for millions of patients
    table = """mrn,geoid,seen,obese
moved,{a},2020-01-01,no
moved,{b},2021-01-01,yes
é,{a},2020-01-01,yes
é,{c},2021-01-01,
never,{a},2020-01-01,
never,{d},2021-01-01,
twice,{c},2021-01-01 2:00 PM,no
twice,{c},2021-01-01 09:00,yes
,{d},2021-01-01,no
,{d},2021-01-01,no
"""
    counts = load_table(table, **VISITS).cells[["cases", "total", "unmeasured"]]
    assert counts.to_numpy().tolist() == [[1, 1, 0], [1, 1, 0], [0, 1, 0], [0, 2, 1]]
    assert "--date" in refusal(table, outcome="obese", patient_id="mrn")


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2020-12-31T23:59:59Z", "2021-01-02T00:00:00.5+01:00"),
        ("12/31/2020", "1/2/2021"),
        ("31.01.2021", "01.02.2021"),
        ("12/31/99", "1/2/01"),
        ("31-Jan-2021", "1 February 2021"),
        ("Jan 31st, 2021", "Monday, Feb 1, 2021"),
        ("31JAN2021:10:00:00", "01FEB2021:09:00:00"),
        ("20210131", "2021/02/01"),
        ("44227", "2021-02-01"),
    ],
)
def test_spellings_of_a_date(load_table, earlier, later):
    table = pd.DataFrame({"mrn": 1, "geoid": IDS[0], "seen": [later, earlier], "obese": [0, 1]})
    assert load_table(table, **VISITS).cells["cases"].tolist() == [0]


def test_day_and_month_are_not_guessed(load_table, refusal):
    table = "mrn,geoid,seen,obese\n1,{a},01/02/2021,yes\n1,{a},02/01/2021,no\n"
    assert "--date-order" in refusal(table, **VISITS)
    assert [load_table(table, date_order=o, **VISITS).cells["cases"][0] for o in ("mdy", "dmy")] == [0, 1]
    assert "not a date" in refusal(table.replace("01/02", "30/02"), **VISITS)


@pytest.fixture(scope="module")
def children(shared):
    """Measured children, scattered over synthetic areas, with the CDC's own figures for each."""
    folder = shared / "cdc_bmi"
    table = pd.read_csv(folder / "nhanes_children.csv").merge(
        pd.read_csv(folder / "reference/nhanes_children_expected.csv"), how="left"
    )
    return table.assign(geoid=np.resize(IDS, len(table)), valid=table["mod_bmiz"].between(-4, 8))


@pytest.mark.parametrize("outcome", ["overweight", "obesity", "severe", "mean"])
def test_bmi_outcomes_equal_the_reference(load_table, children, outcome):
    study = load_table(children, bmi="bmi", age="age_months", sex="sex", bmi_outcome=outcome)
    valid = children[children["valid"]]
    expected = {
        "overweight": valid["orig_bmip"] >= 85,
        "obesity": valid["bmip95"] >= 100,
        "severe": (valid["bmip95"] >= 120) | (valid["bmi"] >= 35),
        "mean": valid["bmi"],
    }
    np.testing.assert_allclose(study.observed["crude"], expected[outcome].groupby(valid["geoid"]).mean())
    assert (
        study.about.intake["bmi"]["implausible"] == (children["mod_bmiz"].notna() & ~children["valid"]).sum()
    )


def test_dates_and_us_units_classify_as_months_and_metric_do(load_table, children):
    seen = pd.Timestamp("2016-06-15")
    born = seen - pd.to_timedelta(((children["age_months"] + 0.5) * 30.4375).round(), "D")
    table = children.assign(
        seen=seen,
        born=born,
        days=(seen - born).dt.days,
        inches=children["height_cm"] / 2.54,
        pounds=children["weight_kg"] / 0.45359237,
    )
    metric = load_table(table, height="height_cm", body_weight="weight_kg", age="days", sex="sex")
    us = load_table(
        table,
        height="inches",
        body_weight="pounds",
        birth_date="born",
        date="seen",
        sex="sex",
        covariates="age",
        unweighted=True,
    )
    assert_frame_equal(metric.observed, us.observed)
    assert us.strata["age"].agg(["min", "max"]).tolist() == [2, 19]


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"bmi": "bmi", "age": "age", "sex": "sex"}, "--age-unit"),
        ({"bmi": "bmi", "age": "age_months", "sex": "male"}, "which sex"),
        ({"bmi": "bmip", "age": "age_months", "sex": "sex"}, "percentile"),
        ({"height": "inches", "body_weight": "weight_kg", "age": "age_months", "sex": "sex"}, "--units"),
        ({"bmi": "bmi", "sex": "sex"}, "--birth-date"),
    ],
)
def test_columns_that_would_misclassify_are_refused(refusal, children, choices, words):
    table = children.assign(
        age=children["age_months"], male=2 - children["sex"], inches=children["height_cm"] / 2.54
    )
    assert words in refusal(table, **choices)


def test_small_counts_stay_out_of_the_sentences(load_table, told):
    table = pd.DataFrame(
        {"geoid": IDS[0], "sex": "F", "months": [100] * 37 + [300] * 3, "bmi": [90] * 7 + [17] * 33}
    )
    study = load_table(table, bmi="bmi", age="months", sex="sex")
    assert study.cells.loc[0, ["total", "unmeasured"]].tolist() == [30, 7]
    assert told(study).count("fewer than 11") == 3 and not re.search(
        r"\b[37] (rows|values|patients)", told(study)
    )
