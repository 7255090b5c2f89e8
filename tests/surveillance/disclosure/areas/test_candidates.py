"""Each figure is made for every count that could be withheld. What is published must fit three of them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.real_studies import real_study
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.disclosure import statements
from surveillance.disclosure.control import disclose
from surveillance.notices import note, people, rows
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs

SMALL = range(1, 11)


def fewest_alike(outcomes):
    return min(Counter(map(repr, outcomes)).values())


def colour(result, row, **options):
    return int(Outputs(result, ExportOptions.of(options)).main.frames[0].classes[row])


@pytest.mark.parametrize(
    ("breaks", "classes"),
    [
        ("5.5,20", [0] * 5 + [1] * 5),
        ("1.5,2.5,3.5,20", [-1] * 3 + [3] * 7),
        ("1.5,5.5,20", [-1] * 5 + [2] * 5),  # alone without a colour, a count of 1 would be plain to see
        ("2.5,20", [-1] * 10),
    ],
)
def test_a_withheld_areas_colour_or_its_lack_fits_three_counts(counts, by_hand, breaks, classes):
    results = [by_hand(counts([y, 30, 45], [100, 200, 200]), {}, main_layer="crude") for y in SMALL]
    assert [colour(result, 0, breaks=breaks) for result in results] == classes


def test_colours_go_where_a_total_would_then_fix_the_counts(counts, by_hand):
    def colours(first, second):
        result = by_hand(counts([first, second, 45], [100, 100, 200]), {}, main_layer="crude")
        return [colour(result, row, breaks="3.5,7.5,20") for row in (0, 1)]

    assert colours(6, 9) == [1, 2]
    assert colours(3, 10) == [-1, -1]  # 13 from one of 1 to 3 and one of 8 to 10


@pytest.mark.parametrize(
    ("around", "breaks", "classes", "approximate"),
    [
        (0.005, "1.5,2.5,3.5,4.5,5.5,6.5,7.5,8.5", [0] * 3 + [3] * 3 + [6] * 4, [True] * 10),
        (0.05, "1.5,2.5,3.5,4.5,5.5,6.5,7.5,8.5", [2] * 3 + [4] * 3 + [6] * 4, [True] * 10),
        (0.05, "1.5,2.5,3.5,4.5,20", [3] * 4 + [4] * 6, [True] * 4 + [False] * 6),
    ],
)
def test_a_lone_zones_approximate_colour_is_shared_by_three_counts_and_near_its_own(
    counts, by_hand, around, breaks, classes, approximate
):
    def frame(count, audience="public"):
        trend = [around, count / 100, around]
        layers = {"zone": [1, 2, 3], "baseline": trend, "trend": trend}
        study = counts([4000 * around, count, 4000 * around], [4000, 100, 4000])
        options = ExportOptions.of({"breaks": breaks, "per": 100, "audience": audience})
        return Outputs(by_hand(study, layers, main_layer="trend"), options).main.frames[0]

    frames = [frame(count) for count in SMALL]
    assert fewest_alike(frame(count, "internal").classes[1] for count in SMALL) == 1
    assert [each.classes[1] for each in frames] == classes
    assert ["approximate" in each.looks for each in frames] == approximate


@pytest.mark.parametrize("name", ["North Carolina, 1974", "New York leukemia", "Scotland"])
def test_the_default_public_map_of_a_rare_outcome_is_coloured(shared, name):
    result = fit(real_study(name), **{"replicates": 19} if name == "Scotland" else {})
    sheet = Outputs(result, ExportOptions()).main
    frame, true = sheet.frames[0], sheet.scheme.index(result.layer(result.main_layer))
    assert np.mean(frame.classes >= 0) > 0.95
    assert np.mean(np.abs(frame.classes - true) <= 1) > 0.95


def test_only_the_main_map_colours_withheld_areas(counts, by_hand):
    result = by_hand(counts([4, 30, 45], [100, 200, 200]), {"ratio": [0.25, 0.95, 1.4]}, main_layer="crude")
    outputs = Outputs(result, ExportOptions(breaks="12,20"))
    assert [outputs.sheet(layer).frames[0].classes[0] for layer in ("crude", "ratio")] == [0, -1]


@pytest.fixture(scope="module", params=["fused-outliers", "bym"])
def worlds(request):
    """One fit for each small count in area 14."""
    rng, total = np.random.default_rng(4), np.full(36, 160)
    cases, results = rng.binomial(total, 0.2 * np.exp(rng.normal(0, 0.3, 36))).clip(12), []
    for count in SMALL:
        cases[14], total[14] = count, 40
        study = make_study(grid_layout(6, 6), cases=cases, total=total)
        results.append(fit(study, request.param, **{"lambda1": 5} if request.param != "bym" else {}))
    return results


def test_the_overall_rate_and_a_neighbours_estimate_hide_the_count(worlds):
    for audience, fewest in (("internal", 1), ("public", 10)):
        releases = [disclose(result, audience=audience) for result in worlds]
        assert fewest_alike(release.details["overall"]["rate"] for release in releases) == fewest
        assert fewest_alike(round(release.layers["ratio"][30], 12) for release in releases) == fewest
        estimates = {release.layers["estimate"][15] for release in releases}
        assert len(estimates) == 10 if audience == "internal" else len(estimates) <= 2
    own = releases[3].tables["areas"].iloc[14]
    assert own.filter(regex="estimate|direct|ratio|fitted").isna().all()
    assert (own["versus"], own["versus_crude"]) == ("", "")
    assert np.isclose(releases[3].layers["estimate"][15], worlds[3].layer("estimate")[15], rtol=0.05)


def test_an_estimates_colour_fits_three_counts_of_real_fits(worlds):
    middle = 100 * np.mean([result.layer("estimate")[14] for result in worlds[4:6]])
    found = [colour(result, 14, map_layer="estimate", breaks=f"{middle:.3f}") for result in worlds]
    # A zone's level is rounded where it holds one withheld count, and a colour would narrow that further.
    assert fewest_alike(found) >= 3 and max(found) == (-1 if "zone" in worlds[0].step().layers else 1)


def test_a_direct_rate_does_not_give_a_small_stratum_away():
    strata = pd.DataFrame({"age": pd.Categorical(["young", "old"] * 3)})

    def direct(young, audience):
        cases, total = np.array([young, 60 - young, 20, 50, 15, 70]), np.array([300, 400, 400, 400, 350, 420])
        study = make_study(
            grid_layout(1, 3), cases=cases, total=total, area=np.repeat(range(3), 2), strata=strata
        )
        table = disclose(fit(study, "empirical-bayes"), audience=audience).tables["areas"]
        return table["direct"].tolist()

    public, internal = ([direct(young, to) for young in SMALL] for to in ("public", "internal"))
    assert fewest_alike(each[0] for each in internal) == 1 and fewest_alike(each[0] for each in public) >= 3
    np.testing.assert_allclose([each[0] for each in public], [each[0] for each in internal], rtol=0.05)
    assert [each[1:] for each in public] == [each[1:] for each in internal]


def test_a_share_measured_goes_where_few_are_unmeasured(counts, by_hand):
    study = counts([30, 40, 50], [200] * 3)
    study.cells["unmeasured"] = [3.0, 50, 0]
    shown = disclose(by_hand(study, {"measured_share": [200 / 203, 0.8, 1]})).layers["measured_share"]
    np.testing.assert_array_equal(shown, [np.nan, 0.8, 1])


def test_a_prediction_is_marked_and_goes_beside_a_level_that_is_left_out(counts, by_hand):
    study = counts([0, 4, 40, 33, 0], [0, 90, 200, 200, 0])
    level = np.array([0.0612, 0.18, 0.18])
    layers = {"zone": [1, 2, 2], "baseline": level, "trend": level, "fitted": level, "estimate": level}
    predicted = dict.fromkeys(("trend", "estimate"), np.array([0.0612, 0.18]))
    areas = disclose(by_hand(study, layers, {"predicted": predicted})).tables["areas"]
    np.testing.assert_array_equal(areas["trend"], [np.nan, np.nan, 0.18, 0.18, 0.18])
    assert areas["predicted"].tolist() == [False] * 4 + [True]


def test_an_area_that_the_source_suppressed_has_an_estimate_unless_the_rest_of_it_is_small():
    cases = np.array([np.nan, 7, np.nan, 25, 20, 30, 22, 35, 18, 41, 27, 33, np.nan, 0])
    strata = pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 7)})
    study = make_study(
        grid_layout(1, 7), cases=cases, total=np.full(14, 120), area=np.repeat(range(7), 2), strata=strata
    )
    cells = study.cells.assign(cases_low=np.nan_to_num(cases, nan=1), cases_high=np.nan_to_num(cases, nan=4))
    status = ["suppressed_in_source"] * 2 + ["ok"] * 4 + ["suppressed_in_source"]
    study = replace(study, cells=cells, areas=study.areas.assign(status=status))
    areas = disclose(fit(study, "fused-outliers", lambda1=50)).tables["areas"]
    assert areas["status"].tolist() == status
    assert areas["estimate"].notna().tolist() == [False] + [True] * 6
    assert areas.loc[[0, 1, 6], ["cases", "crude", "ratio", "direct"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("left_out", "are_people", "is_exact"), [(4, True, False), (4, False, True), (40, True, True)]
)
def test_the_account_of_rows_is_exact_unless_it_leaves_a_few_people(left_out, are_people, is_exact):
    notices = [
        note("rows-read", "Read {read} and used {used}.", read=rows(503 + left_out), used=rows(503)),
        note("rows-set-aside", "Set aside {rows}.", rows=rows(left_out)),
        note("overall-rate", "There are {cases}.", cases=people(77, "cases")),
    ]
    exact = [
        f"Read {503 + left_out} rows and used 503 rows.",
        f"Set aside {left_out} rows.",
        "There are 77 cases.",
    ]
    vague = ["Set aside fewer than 11 rows.", "There are about 80 cases."]
    assert statements.account(notices, 10, are_people, total_is_safe=True) == (exact if is_exact else vague)
    assert statements.account(notices, 10, are_people, total_is_safe=False)[-1] == vague[-1]
