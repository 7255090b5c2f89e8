import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, fit
from surveillance.indicator import Indicator
from surveillance.publish.project import ProjectFiles, profile, spine_table
from surveillance.publish.project.spine import Axis
from tests.support.chapters import MARKUP, REGIONS, chapters_of, data_in
from tests.support.twins import cells_of, study_of

VERDICTS = {
    "lower": {"higher": "worse", "lower": "better"},
    "higher": {"higher": "better", "lower": "worse"},
    "neither": {"higher": "higher", "lower": "lower"},
}


def pairs(chapters):
    return [(each.indicator, each.outputs.release) for each in chapters]


def verdict(indicator, versus):
    return (VERDICTS[indicator.better] | {"similar": "similar", "": "not assessed"})[versus]


def test_an_areas_rows_are_those_of_areas_csv(chapters):
    seen = set()
    for indicator, release in pairs(chapters):
        table = release.tables["areas"]
        value, versus = ("estimate", "versus") if "estimate" in table else ("crude", "versus_crude")
        latest = release.periods["status"][-1] if release.periods else release.status
        for (_, area), status in zip(table.iterrows(), latest, strict=True):
            (row,) = profile([(indicator, release)], area=area["area_id"])
            np.testing.assert_equal(
                [row.value, row.lower, row.upper],
                [area.get(value + end, np.nan) for end in ("", "_lower", "_upper")],
            )
            assert row.verdict == verdict(indicator, area[versus])
            assert (row.remark == "Count withheld") == (status == "withheld")
            seen.add(row.verdict)
        axis = row.axis
        assert axis.benchmark == pytest.approx(release.details["overall"]["rate"])
        marks = [axis.lowest, axis.first_quartile, axis.third_quartile, axis.highest]
        assert marks == pytest.approx(table[value].quantile([0, 0.25, 0.75, 1]).tolist())
    assert seen == {"better", "worse", "higher", "lower", "similar", "not assessed"}


def test_a_regions_rows_are_those_of_regions_csv(chapters):
    for region in REGIONS:
        for row, (indicator, release) in zip(
            profile(pairs(chapters), region=region), pairs(chapters), strict=True
        ):
            table = release.tables["regions"].set_index("region")
            assert [row.value, row.lower, row.upper] == table.loc[
                region, "estimate":"estimate_upper"
            ].tolist()
            assert row.verdict == verdict(indicator, table.loc[region, "versus"])
            assert (row.axis.lowest, row.axis.highest) == (table["estimate"].min(), table["estimate"].max())


def test_one_regions_export_keeps_the_whole_maps_axis(chapters, project_fits):
    area = chapters[0].outputs.release.shown.ids[0]
    part = chapters_of(project_fits, region="North")
    assert spine_table(profile(pairs(part), area=area)) == spine_table(profile(pairs(chapters), area=area))


def test_the_better_end_is_on_the_right(chapters):
    sides = set()
    for area in chapters[0].outputs.release.shown.ids:
        for row in profile(pairs(chapters), area=area):
            if row.verdict not in ("similar", "not assessed"):
                sides.add((row.verdict, float(row.axis.positions(np.array([row.value]))[0][:-1]) > 50))
    assert sides == {("better", True), ("higher", True), ("worse", False), ("lower", False)}


def test_an_axis_reaches_equally_far_on_both_sides():
    axis = Axis(10, 8, 9, 12, 20, 10, is_reversed=False)
    assert axis.positions(np.array([0, 10, 20, 99, np.nan])) == ["3.0%", "50.0%", "97.0%", "97.0%", ""]


def test_a_profile_quotes_the_actual_rate_where_adjusting_would_hide_need():
    insured = np.linspace(100, 900, 12).round()
    total = np.column_stack([insured, 1000 - insured]).ravel()
    strata = pd.DataFrame({"payer": pd.Categorical(["private", "public"] * 12)})
    cases, area = (total * np.tile([0.15, 0.4], 12)).round(), np.repeat(np.arange(12), 2)
    study = make_study(grid_layout(3, 4), cases=cases, total=total, area=area, strata=strata)
    both = pairs(chapters_of([(Indicator(title="Asthma", better="lower"), fit(study, "bym"))]))
    rows = [profile(both, area=each)[0] for each in study.areas["area_id"].iloc[[0, -1]]]
    assert [row.value for row in rows] == pytest.approx([0.375, 0.175], abs=0.01)
    assert [(row.quantity, row.verdict) for row in rows] == [
        ("Actual rate, %", each) for each in ("worse", "better")
    ]


def test_users_words_stay_text(chapters):
    markup = spine_table(profile(pairs(chapters), region="North"), "regions")
    assert MARKUP not in markup and "&lt;/script&gt;&lt;img" in markup
    assert "µg/m³" in markup and chapters[0].outputs.release.terms.periods[-1] in markup


@pytest.mark.parametrize(
    "asked", [{}, {"area": "nowhere"}, {"region": "West"}, {"area": "0", "region": "North"}]
)
def test_a_place_that_is_not_there_is_refused(chapters, asked):
    with pytest.raises(InputError):
        profile(pairs(chapters), **asked)


@pytest.mark.parametrize("design", ["population", "periods", "suppressed", "means", "list"])
def test_every_kind_of_study_has_a_profile_and_an_atlas(design):
    result = fit(study_of(design, cells_of(design, 3)), **{"replicates": 19} if design == "list" else {})
    (chapter,) = chapters_of([(Indicator(title=design), result)])
    release = chapter.outputs.release
    (row,) = profile(pairs([chapter]), region=release.regions[0])
    assert np.isnan(row.value) == (design == "list")  # a list of cases has no rates
    assert len(data_in(ProjectFiles(design, [chapter]).file("atlas.html"))["areas"]["ids"]) == len(
        release.status
    )
