"""Rates by deprivation and by group, against sums done by hand."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.sweep_checks import Reading
from surveillance import InputError, add_period, fit, load_study
from surveillance.disclosure.control import disclose
from surveillance.inference.inequality.deprivation import area_groups, deprivation_tables
from surveillance.inference.inequality.groups import group_table, level_studies
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.storage import read_study, write_study
from tests.support.twins import BOUNDARIES, COUNTS

IDS = BOUNDARIES["area_id"].to_numpy()


@pytest.fixture(scope="module")
def table():
    """Deprived areas are younger, so their crude rates hide the gradient."""
    keys = {"area": range(36), "year": [2020, 2021], "age": ["0-49", "50-99"], "sex": ["f", "m"]}
    rows = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    is_old, score = rows["age"] == "50-99", rows.pop("area")
    total = np.where(is_old, 900 - 20 * score, 200 + 20 * score)
    rate = np.where(is_old, 0.3, 0.1) * (1 + score / 70) * np.where(rows["sex"] == "m", 1.3, 1)
    cases = np.random.default_rng(0).binomial(total, rate)
    return rows.assign(area_id=IDS[score], score=score, total=total, cases=cases)


def loaded(table, **choices):
    return load_study(BOUNDARIES, table, id="area_id", **COUNTS | choices)


def standardised(rows, by, mix):
    sums = rows.groupby([*by, "age"])[["cases", "total"]].sum()
    return (sums["cases"] / sums["total"]).unstack() @ (mix / mix.sum())


def test_fifths_add_up_and_the_first_is_the_most_deprived(table):
    study = loaded(table, deprivation="score", where="year=2021")
    found, rows = deprivation_tables(study), table.query("year == 2021")
    group = pd.Series(area_groups(study), study.areas["area_id"])[rows["area_id"]].to_numpy()
    assert (group == np.floor((35.5 - rows["score"]) / 36 * 5)).all()
    sums, groups = rows.groupby(group)[["cases", "total"]].sum(), found["inequality"]
    assert groups[["cases", "total"]].to_numpy().tolist() == sums.to_numpy().tolist()
    assert groups["rate"].to_numpy() == pytest.approx(sums["cases"] / sums["total"])
    spared = sums["cases"].sum() - sums["total"].sum() * groups["rate"].iloc[-1]
    assert found["inequality_indices"]["avoidable"].item() == pytest.approx(spared)


def test_age_is_standardised_and_each_period_and_region_has_its_indices(table):
    choices = {"covariates": "age", "period": "year", "regions": "district", "deprivation_groups": 10}
    study = loaded(table, deprivation="score", **choices)
    found = deprivation_tables(study, is_latest=True)
    rows = table.assign(
        group=area_groups(study)[pd.Index(study.areas["area_id"]).get_indexer(table["area_id"])]
    )
    rates = standardised(rows.query("year == 2021"), ["group"], table.groupby("age")["total"].sum())
    assert found["inequality"]["rate"].to_numpy() == pytest.approx(rates)
    assert found["inequality_indices"]["period"].tolist() == ["2020", "2021"]
    assert (found["inequality_indices"]["sii_lower"] > 0).all()
    assert (
        deprivation_tables(loaded(table, deprivation="score", period="year"))["inequality_indices"][
            "sii"
        ].max()
        < 0
    )
    west = table[table["area_id"].isin(IDS[BOUNDARIES["district"] == "West"])]
    crude = {"deprivation": "score", "period": "year"}
    alone = deprivation_tables(loaded(west, **crude))["inequality_indices"].iloc[-1]
    within = deprivation_tables(loaded(table, regions="district", **crude))["inequality_regions"]
    assert within.set_index("region")["sii"]["West"] == pytest.approx(alone["sii"])


def test_ties_stay_together_and_areas_without_a_score_are_left_out(table):
    scores = pd.DataFrame({"area_id": IDS[:34], "imd": np.repeat([1, 2, 3], [26, 4, 4])})
    study = loaded(table, deprivation="imd", area_data=scores, period="year")
    found = deprivation_tables(study)
    assert found["inequality"]["areas"].tolist() == [4, 4, 26]
    assert set(found["inequality_indices"]["unscored"]) == {2}
    kinds = {notice.kind for notice in study.about.notices}
    assert "no-deprivation" in kinds and "area-data-unused" not in kinds
    turned = loaded(table, deprivation="imd", area_data=scores, period="year", deprivation_reversed=True)
    assert deprivation_tables(turned)["inequality"]["areas"].tolist() == [26, 4, 4]


def test_suppressed_counts_stand_at_their_expectation_and_are_no_count():
    truth = np.random.default_rng(1).poisson(np.linspace(3, 14, 36))
    rows = pd.DataFrame({"area_id": IDS, "score": range(36), "cases": truth, "total": 2000})
    masked = rows.assign(cases=np.where((truth > 0) & (truth < 6), "1-5", truth.astype(str)))
    whole, found = (deprivation_tables(loaded(each, deprivation="score")) for each in (rows, masked))
    assert np.isnan(found["inequality"]["cases"].iloc[-1])
    assert found["inequality"]["cases"].iloc[0] == whole["inequality"]["cases"].iloc[0]
    true, own = (each["inequality_indices"].iloc[0] for each in (whole, found))
    assert own["sii"] == pytest.approx(true["sii"], rel=0.1)
    assert own["sii_upper"] - own["sii_lower"] > true["sii_upper"] - true["sii_lower"]


def test_means_and_ratios_are_compared_too():
    rng = np.random.default_rng(2)
    people = pd.DataFrame({"area_id": IDS.repeat(30), "score": np.arange(36).repeat(30)})
    people = people.assign(bmi=rng.normal(20 + people["score"] / 10), sex=rng.choice(["f", "m"], len(people)))
    found = group_table(load_study(BOUNDARIES, people, id="area_id", value="bmi", by="sex"))
    by_hand = people.groupby("sex")["bmi"].agg(["mean", "sem"])
    assert found["estimate"].to_numpy() == pytest.approx(by_hand["mean"])
    assert (found["estimate_upper"] - found["estimate"]).to_numpy() == pytest.approx(
        1.96 * by_hand["sem"], 1e-3
    )
    rows = pd.DataFrame(
        {"area_id": IDS, "score": np.arange(36) // 18, "seen": np.repeat([20, 30], 18), "e": 20}
    )
    study = load_study(BOUNDARIES, rows, id="area_id", cases="seen", expected="e", deprivation="score")
    assert deprivation_tables(study)["inequality"]["rate"].tolist() == [1.5, 1]


def test_groups_are_standardised_without_their_own_column(table):
    standard = pd.DataFrame({"age": ["0-49", "50-99"] * 2, "sex": list("ffmm"), "population": [5, 1, 3, 1]})
    choices = {"covariates": "age,sex", "period": "year", "reference": "sex=m", "standard": standard}
    found = group_table(loaded(table, by="sex", **choices)).set_index(["period", "level"])
    rates = standardised(table, ["year", "sex"], pd.Series([8, 2], ["0-49", "50-99"]))
    assert found.loc[("2021", "f"), "estimate"] == pytest.approx(rates[2021, "f"])
    assert found.loc[("2021", "f"), "ratio"] == pytest.approx(rates[2021, "f"] / rates[2021, "m"])
    assert found.loc[("2020", "f"), "difference"] == pytest.approx(rates[2020, "f"] - rates[2020, "m"])


def test_naming_groups_changes_no_estimate(table):
    plain, split = (fit(loaded(table, where="year=2021", by=by), "bym").areas() for by in (None, "sex"))
    assert split["estimate"].to_numpy() == pytest.approx(plain["estimate"], rel=1e-4)


def test_each_level_is_the_study_of_its_own_rows_at_one_standard(table):
    rows = table[(table["sex"] == "f") | (table["area_id"] != IDS[0])]
    levels = level_studies(loaded(rows, by="sex", covariates="age,sex", period="year"))
    alone = loaded(rows.query("sex == 'm'"), covariates="age", period="year")
    assert list(levels) == ["f", "m"] and levels["m"].by is None and levels["m"].covariates == ("age",)
    assert levels["m"].cells.equals(alone.cells) and levels["m"].areas["status"].equals(alone.areas["status"])
    rate = standardised(rows, ["sex"], rows.groupby("age")["total"].sum())["m"]
    assert fit(levels["m"], "empirical-bayes").details["overall"]["rate"] == pytest.approx(rate)


def test_the_comparisons_are_saved_replayed_merged_and_extended(table, tmp_path):
    choices = {"deprivation": "score", "deprivation_groups": 10, "by": "sex", "period": "year"}
    whole, first = loaded(table, **choices), loaded(table.query("year == 2020"), **choices)
    write_study(first, tmp_path / "study")
    added = add_period(read_study(tmp_path / "study"), table.query("year == 2021").drop(columns="score"))
    for study in (added, load_study(BOUNDARIES, table, recipe=whole.about.resolved)):
        assert group_table(study).equals(group_table(whole)) and study.weighting is None
        assert deprivation_tables(study)["inequality"].equals(deprivation_tables(whole)["inequality"])
    rare = pd.DataFrame({"area_id": IDS, "score": range(36), "cases": 6, "total": 100})
    merged = loaded(rare, deprivation="score", merge_small=True)
    parts = merged.merged.merge(rare).groupby("merged_id")["score"].mean()
    assert merged.areas["deprivation"].to_numpy() == pytest.approx(parts[merged.areas["area_id"]])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"deprivation": "scor"}, "no file has such a column"),
        ({"deprivation": "sex"}, "not a number"),
        ({"deprivation": "year"}, "different scores"),
        ({"deprivation": "cases"}, "cannot be Deprivation"),
        ({"deprivation": "score", "deprivation_groups": 4}, "cannot be '4'"),
        ({"by": "race"}, "chosen as By"),
        ({"by": "score"}, "36 levels"),
        ({"by": "year"}, "1 level"),
    ],
)
def test_a_bad_choice_is_refused(table, choices, message):
    with pytest.raises(InputError, match=message):
        loaded(table, where="year=2021", **choices)


def test_the_files_and_the_headline_agree(table, monkeypatch):
    monkeypatch.setattr("surveillance.publish.report.document.DPI", 30)
    rows = table.replace({"sex": {"m": "<b>$m$"}})
    choices = {"covariates": "age", "period": "year", "regions": "district"}
    result = fit(loaded(rows, deprivation="score", by="sex", reference="sex=f", **choices), "empirical-bayes")
    release = disclose(result)
    assert re.search("rises with deprivation, .* By sex, .*: a ratio of", Reading(release).text)
    assert list(Reading(release).misquoted()) == []
    outputs = Outputs(result, ExportOptions.of({"region": "West"}))
    summary = json.loads(outputs.file("summary.json"))
    assert summary["inequality"]["sii"] == release.tables["inequality_indices"]["sii"].iloc[-1]
    assert any("rises with deprivation within West" in each for each in summary["findings"])
    report = outputs.file("report.html").decode()
    assert "Inequality by deprivation" in report and "&lt;b&gt;$m$" in report and "<b>$m" not in report
    assert b"A further figure" not in b"".join(
        line
        for line in outputs.file("dictionary.csv").splitlines()
        if line.startswith((b"inequality", b"groups"))
    )
