"""Plans: from a project file, a long table or several columns."""

import numpy as np
import pandas as pd
import pytest

from surveillance import InputError, load_project, load_study
from surveillance.indicator import Indicator
from surveillance.project.loading import plan_of_table
from surveillance.project.project_file import as_toml, read_plan
from tests.support.twins import BOUNDARIES

IDS = BOUNDARIES["area_id"]
WIDE = pd.DataFrame({"area_id": IDS, "young_measured": 300, "old_measured": 200}).assign(
    young_obese=30 + np.arange(36), old_obese=70 - np.arange(36), old_excess=100 + np.arange(36) % 5
)
LONG = pd.concat(
    pd.DataFrame(
        {"area_id": IDS, "code": code, "level": level, "n": 20 + code + np.arange(36), "people": 400}
    )
    for code, level in [(1, "ward"), (2, "ward"), (3, "ward"), (4, "county")]
)


@pytest.fixture
def folder(tmp_path):
    BOUNDARIES.to_file(tmp_path / "map.geojson")
    WIDE.to_csv(tmp_path / "wide.csv", index=False)
    LONG.to_csv(tmp_path / "long.csv", index=False)
    return tmp_path


def written(folder, text):
    (folder / "project.toml").write_text(text, encoding="utf-8")
    return folder / "project.toml"


def test_each_level_of_a_long_table_is_the_study_that_a_filter_gives():
    choices = {"cases": "n", "total": "people"}
    project = load_project(BOUNDARIES, LONG, indicator="code", where="level=ward", **choices)
    assert list(project.studies) == ["code 1", "code 2", "code 3"]
    alone = load_study(BOUNDARIES, LONG, where="code=2", **choices)
    pd.testing.assert_frame_equal(project.studies["code 2"].cells, alone.cells)
    with pytest.raises(InputError, match="load_project"):
        load_study(BOUNDARIES, LONG, indicator="code", **choices)


def test_a_list_of_indicators_gives_titles_that_differ_and_units():
    listing = pd.DataFrame(
        {
            "code": [1, 2, 3],
            "TopicName": ["Asthma", "Asthma", "Falls"],
            "Kind": ["Visits", "Admissions", "Visits"],
            "Shown as": ["per 10,000", "per 1,000", ""],
            "Data source": "The hospitals",
            "better": ["Lower", "lower", "?"],
        }
    )
    choices = {
        "areas": BOUNDARIES,
        "data": LONG,
        "value": "n",
        "indicator": "code",
        "indicator_data": listing,
    }
    found = [each.indicator for each in plan_of_table(choices).sources]
    assert [each.title for each in found] == ["Asthma: Visits", "Asthma: Admissions", "Falls", "code 4"]
    assert (found[1].unit, found[1].source, found[1].better) == ("per 1,000", "The hospitals", "lower")
    assert found[2].better == "neither"


@pytest.mark.parametrize("total", ["*_measured", "old_measured,young_measured"])
def test_each_column_is_an_indicator_with_the_total_of_its_name(total):
    project = load_project(
        BOUNDARIES, WIDE, indicator="columns", cases="young_obese,old_*e,old_excess", total=total
    )
    totals = {title: study.cells["total"].max() for title, study in project.studies.items()}
    assert totals == {"Young obese": 300, "Old obese": 200, "Old excess": 200}


def test_a_project_file_is_read_and_written_again(folder):
    path = written(
        folder,
        """title = 'Weight "in" C:\\ é'
areas = "map.geojson"
data = "long.csv"
where = "level=ward"
better = "lower"
settings = { fdr = 0.05 }
[[indicator]]
title = "Two"
cases = "n"
total = "people"
where = "code=2"
part_of = "Three"
[[indicator]]
title = "Three"
cases = "n"
total = "people"
where = ["code=3"]
method = "bym"
[[indicator]]
title = "Mistyped"
cases = "nn"
total = "people"
""",
    )
    project, plan = load_project(path), read_plan(path)
    assert [study.cells["cases"].min() for study in project.studies.values()] == [22, 23]
    assert "no column 'nn'" in project.problems["Mistyped"]
    again = read_plan(written(folder, as_toml(plan).decode()))
    assert again.title == plan.title and again.sources[:2] == plan.sources[:2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("title = Weight", "not valid TOML"),
        ('areas = "map.geojson"', "has no indicator"),
        ('[[indicator]]\ntitle = "A"\ncase = "n"', "Did you mean 'cases'"),
        ('[[indicator]]\ntitle = "A"\ndata = "long.csv"', "give the file of areas"),
        (
            'areas = "map.geojson"\ndata = "x"\n[[indicator]]\ntitle = "A"\nbetter = "low"',
            "better cannot be 'low'",
        ),
        (
            'areas = "map.geojson"\ndata = "x"\n[[indicator]]\ntitle = "A"\npart_of = "B"',
            "no other indicator",
        ),
        ('areas = "map.geojson"\ndata = "x"\n' + '[[indicator]]\ntitle = "A"\n' * 2, "a title of its own"),
    ],
)
def test_a_mistake_in_the_file_is_named(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        load_project(written(folder, text))


@pytest.mark.parametrize(
    ("unit", "per"),
    [("per 1,000 homes", 1000), ("Per 100000", 100_000), ("% of all", 100), ("per 1,000,000", None)],
)
def test_a_unit_gives_the_scale_of_a_rate(unit, per):
    assert Indicator(title="A", unit=unit).per == per
