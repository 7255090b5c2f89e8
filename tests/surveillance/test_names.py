import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

from surveillance import load_study
from surveillance.names import area_names, told_apart
from surveillance.wording.titles import is_untitled
from workers.store import Store

IDS = [f"t{row}" for row in range(8)]
TOWNS, COUNTIES = ["Ash"] * 5 + ["Elm", "Fir", None], ["North"] * 4 + ["South"] * 4


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"county_name": COUNTIES, "town_name": [*TOWNS[:7], "Fir"]}, [*TOWNS[:7], "Fir"]),
        ({"AREANAME": TOWNS}, [*TOWNS[:7], ""]),
        ({"NAME": TOWNS, "ward_name": list("ABCDEFGH")}, list("ABCDEFGH")),
        ({"NAMELSAD": ["Block Group 1", "Block Group 2"] * 4, "county_name": COUNTIES}, COUNTIES),
        ({"AREANAME": [*TOWNS[:7], "NA"]}, [*TOWNS[:7], ""]),
        ({"state_name": ["Ohio"] * 8}, [""] * 8),
    ],
)
def test_an_area_has_its_own_name_or_else_that_of_the_smallest_place_around_it(columns, names):
    shapes = [box(row / 10, 40, (row + 1) / 10, 40.1) for row in range(8)]
    areas = gpd.GeoDataFrame({"id": IDS, **columns}, geometry=shapes, crs=4326)
    study = load_study(areas, pd.DataFrame({"id": IDS, "y": 20, "n": 99}), cases="y", total="n")
    assert study.areas["name"].tolist() == names


def test_namesakes_get_their_ids_and_a_word_for_an_id_gets_capitals():
    areas = pd.DataFrame({"area_id": ["1", "2", "3", "new castle", "e0a", "McKean"]})
    names = area_names(areas.assign(name=["Ash", "Ash", "van Zandt", "", "", ""]))
    shown = told_apart(names, np.array(areas["area_id"], object))
    assert shown.tolist() == ["Ash [1]", "Ash [2]", "van Zandt", "New Castle", "e0a", "McKean"]


def test_a_saved_study_is_known_to_be_untitled_until_it_is_named(tmp_path):
    shapes = [box(row / 10, 40, (row + 1) / 10, 40.1) for row in range(8)]
    pd.DataFrame({"id": IDS, "oe": 20, "n": 99}).to_csv(tmp_path / "ky.csv", index=False)
    areas, store = gpd.GeoDataFrame({"id": IDS}, geometry=shapes, crs=4326), Store(tmp_path / "data")
    study_id = store.add(load_study(areas, tmp_path / "ky.csv", cases="oe", total="n"))
    assert is_untitled(store.open(study_id))
    store.rename(study_id, "Laryngeal cancer in Kentucky")
    assert not is_untitled(store.open(study_id))
