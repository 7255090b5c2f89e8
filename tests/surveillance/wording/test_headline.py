"""The headline, on layers small enough to check by eye."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from surveillance.wording import Shown, Terms, Unit, cluster_findings, headline, mapped

NAN = np.nan
NAMES = np.array(["Ash", "Birch", "Cedar", "Dale", "Elm", "Fir"], object)
ESTIMATE = [0.10, 0.15, 0.20, 0.21, 0.25, 0.30]
OVERALL = {"overall": {"rate": 0.2, "lower": 0.19, "upper": 0.21}}


def shown(tables=None, details=None, status=("ok",) * 6, terms=None, **layers):
    layers = {name: np.array(values, float) for name, values in ({"estimate": ESTIMATE} | layers).items()}
    terms = Terms("binomial", Unit(100, "%", 1), **terms or {})
    tables = {name: pd.DataFrame(table) for name, table in (tables or {}).items()}
    return Shown(terms, NAMES, np.array(status), layers, tables, OVERALL | (details or {}))


def test_no_outlier_on_a_threefold_range_does_not_read_as_all_clear():
    details = {"detectable": {"effect": 0.7, "ratio": 1.68}}
    assert headline(shown(details=details, flag=[0] * 6, versus=[-1, 0, 0, 0, 1, 1])) == [
        "The overall rate is 20.0% (95% interval 19.0 to 21.0). "
        "Estimates for areas range from 10.0% to 30.0% (3.0-fold).",
        "Highest: Fir (30.0%), Elm (25.0%) and Dale (21.0%). "
        "Lowest: Ash (10.0%), Birch (15.0%) and Cedar (20.0%).",
        "2 areas are clearly higher than the whole map, and 1 lower.",
        "No single area stands out from its own surroundings, which does not mean that all are alike.",
        "To be found half the time, an outlier of typical population needs "
        "about 1.7 times the rate around it.",
        "Not adjusted for any covariate.",
        "All 6 areas were analysed.",
    ]


@pytest.mark.parametrize("lowest", [1e-272, 4e-4])
def test_there_is_no_fold_above_a_rate_written_as_zero(lowest):
    assert headline(shown(estimate=[lowest, *ESTIMATE[1:]]))[0].endswith("range from 0.0% to 30.0%.")


def test_no_figure_runs_to_hundreds_of_digits():
    table = {"cluster": [1], "direction": "high", "observed": 130, "expected": 1e-141, "p_value": 0.001}
    found = shown(
        {"clusters": table | {"relative_risk": 1e143}},
        {"detectable": {"ratio": 1e200}},
        estimate=[*ESTIMATE[:-1], 1e270],
        cluster=[0, 0, 0, 0, 1, 1],
    )
    text = " ".join([*headline(found), cluster_findings(found)[0].figures])
    assert max(map(len, re.findall(r"[\d,.]+", text))) < 8
    assert "to 1e+272% (over 10,000-fold)" in text and "with over 10,000 times the cases expected" in text


def test_a_rate_under_a_named_standard_is_called_standardised():
    assert headline(shown(terms={"has_standard": True}))[0].startswith("The overall standardised rate is")


def test_a_flat_map_names_no_place():
    text = " ".join(headline(shown(estimate=np.linspace(0.198, 0.203, 6), versus=[0] * 6, flag=[0] * 6)))
    assert "no clear difference" in text
    assert not any(name in text for name in NAMES)


def test_a_range_that_chance_would_give_names_no_place_unless_an_area_clearly_differs():
    chance = {"details": {"areas_differ": False}, "flag": [0] * 6}
    assert "no clear difference" in headline(shown(versus=[0] * 6, **chance))[1]
    assert headline(shown(versus=[0] * 5 + [1], **chance))[1].startswith("Highest: Fir")


def test_a_result_without_the_new_layers_has_a_headline(result):
    assert headline(Shown.of(result))[2:] == [
        "1 outlier is higher than its surroundings (09008), and 1 lower (09017).",
        "Not adjusted for any covariate.",
        "22 of 24 areas were analysed (1 without data, 1 suppressed in the source).",
    ]
    known = result.study.observed.sum()
    assert f"overall rate is {known['cases'] / known['total']:.1%} (95%" in headline(Shown.of(result))[0]


def test_what_is_withheld_or_only_predicted_is_not_ranked():
    status = ["no_data", "ok", "ok", "ok", "ok", "withheld"]
    public = replace(shown(status=status, estimate=[*ESTIMATE[:5], NAN], flag=[0] * 6), details={})
    sentences = headline(public)
    assert sentences[0].startswith("Published estimates for areas range from 15.0% to 25.0%")
    assert "No single area that is shown" in sentences[2]
    assert not any(name in " ".join(sentences) for name in ("Ash", "Fir", "nan"))


def test_a_map_that_is_mostly_withheld_gives_the_baseline_s_range_and_no_ranking():
    left = [0.1, 0.11, NAN, NAN, NAN, NAN]
    status = ["ok", "ok", *["withheld"] * 4]
    sentences = headline(shown(status=status, estimate=left, versus=left, trend=ESTIMATE))
    assert "Baseline rates range from 10.0% to 30.0%" in sentences[0]
    assert sentences[1:-2] == ["Too many areas are withheld to name the highest and the lowest."]
    assert "range" not in headline(shown(status=status, estimate=left))[0]


def test_a_region_has_a_headline_of_its_own():
    row = {"region": ["East"], "estimate": 0.25, "estimate_lower": 0.23, "estimate_upper": 0.27}
    whole = shown({"regions": row | {"versus": "higher"}}, flag=[-1, 0, 0, 0, 0, 1])
    sentences = headline(replace(whole, regions=np.repeat(["West", "East"], 3)), "East")
    assert sentences[0].startswith(
        "In East, the rate is 25.0% (95% interval 23.0 to 27.0), higher than the whole map's 20.0%. "
        "Estimates for areas range from 21.0% to 30.0%."
    )
    assert sentences[1:] == [
        "Highest: Fir (30.0%). Lowest: Dale (21.0%).",
        "1 outlier is higher than its surroundings (Fir).",
        "Not adjusted for any covariate.",
        "All 3 areas were analysed.",
    ]


def test_the_headline_says_what_changed():
    level = np.array([0.15, 0.198, 0.2])
    course = {"period": ["2017", "2018", "2019"], "estimate": level}
    course |= {"estimate_lower": level - 0.01, "estimate_upper": level + 0.01}
    layers = {"history": [1, 0, 0, 0, 3, 2], "drift": [0, 1, 1, 0, 0, 0], "total": [9, 10, 20, 9, 9, 9]}
    sentences = headline(shown({"course": course}, terms={"periods": tuple(course["period"])}, **layers))
    assert sentences[0].startswith("The overall rate in 2019 is 20.0%")
    assert sentences[2:-2] == [
        "The whole map's rate is up from 15.0% in 2017, and not clearly changed from 19.8% in 2018.",
        "Rising against the whole map: 2 areas around Cedar.",
        "New outliers: 1 (Fir). Persistent: 1. Ended: 1.",
    ]


@pytest.mark.parametrize(
    ("observed", "figures"),
    [
        (150, "150 cases among 500 people, where 100 were expected. The relative risk"),
        (NAN, "Its counts are withheld."),
    ],
)
def test_a_cluster_reads_as_a_finding(observed, figures):
    table = {"cluster": [1, 2], "direction": "high", "observed": observed, "expected": 100.0}
    table |= {"relative_risk": observed / 90, "p_value": [0.004, 0.6]}
    found = shown({"clusters": table}, cluster=[0, 0, 0, 0, 1, 1], total=[99, 99, 99, 99, 200, 300])
    (finding,) = cluster_findings(found)
    assert (finding.title, finding.places) == ("Cluster 1: high in 2 areas", "Fir and Elm.")
    assert finding.figures.startswith(figures)
    assert finding.evidence == "Strong evidence that this is not chance (p = 0.004)."
    assert ("1.50 times" in headline(found)[2]) == (observed == 150)


def test_a_high_cluster_is_not_named_after_a_low_place():
    table = {"cluster": [1], "direction": "high", "observed": 150, "expected": 100.0, "p_value": 0.004}
    layers = {
        "cluster": [0, 0, 0, 0, 1, 1],
        "total": [99, 99, 99, 99, 200, 300],
        "crude": [0.2] * 4 + [0.7, 0.1],
    }
    (finding,) = cluster_findings(shown({"clusters": table}, {"overall": {"crude": 0.25}}, **layers))
    assert finding.around == "around Elm"


def test_cases_without_a_denominator_have_no_rates_to_compare():
    (lead, _) = headline(shown(terms={"cases_only": True}, cluster=[0] * 6))
    assert lead.startswith("No cluster was found")


def test_an_outlier_is_filled_by_its_own_estimate():
    layers = shown(trend=[0.2] * 6, flag=[-1, 0, 0, 0, 0, 1]).layers
    assert mapped(layers, "trend").tolist() == [0.1, 0.2, 0.2, 0.2, 0.2, 0.3]
    assert mapped(layers | {"cluster": np.ones(6)}, "trend").tolist() == [0.2] * 6


def test_an_area_missing_from_a_list_of_cases_is_not_said_to_lack_data():
    listed = shown(terms={"cases_only": True}, status=("ok",) * 4 + ("no_data",) * 2, cluster=[0] * 6)
    assert headline(listed)[-1] == "4 of 6 areas were analysed (2 with no case listed)."
