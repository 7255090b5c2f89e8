import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError
from surveillance.intake.standards import find_standard
from surveillance.intake.standards.named import NAMED


def study_of(**columns):
    strata = pd.DataFrame({name: list(values) * 2 for name, values in columns.items()})
    strata = strata.astype(dict.fromkeys(strata.select_dtypes("str"), "category"))
    size = len(strata)
    area = np.arange(size) // (size // 2)
    return make_study(
        grid_layout(1, 2), cases=np.ones(size), total=np.full(size, 9), area=area, strata=strata
    )


def shares(choice, **columns):
    groups = find_standard(study_of(**columns), choice).standard["groups"]
    return {
        "|".join(",".join(each) for each in group["levels"]): round(group["share"], 6) for group in groups
    }


@pytest.mark.parametrize(
    ("name", "file"),
    [("us2000", "us_2000_19_groups"), ("who2000", "who_2000_2025_19_groups"), ("esp2013", "esp_2013")],
)
def test_the_named_standards_are_the_published_ones(shared, name, file):
    path = shared / "standard_populations" / f"{file}.csv"
    table = pd.read_csv(path)
    wanted = dict(zip(table["age"], table["population"] / table["population"].sum(), strict=True))
    assert NAMED[name].table()["people"].sum() == table["population"].sum()
    assert shares(name, age=table["age"]) == pytest.approx(wanted, abs=1e-6)
    assert shares(path, AgeGroup=["0-14", "15-64", "65+"]) == shares(name, age=["0-14", "15-64", "65+"])


@pytest.mark.parametrize(
    "labels",
    [
        ["0-14", "15-64", "65+"],
        ["under 15", "15 to 64 years", "65 and over"],
        ["<=14", "15–64", ">64"],
        ["0-15", "15-65", "65-120"],
        ["[0,15)", "[15,65)", "≥65"],
        ["0", "15", "65"],
    ],
)
def test_bands_are_read_however_they_are_written(labels):
    assert shares("esp2013", age=labels) == dict(zip(labels, [0.16, 0.645, 0.195], strict=True))


def test_finer_bands_are_joined_and_unknown_ages_have_no_share():
    assert shares("esp2013", age=["<1", "1-4", "5-9", "unknown"]) == {"1-4|<1": 0.47619, "5-9": 0.52381}


def test_bands_may_be_in_months():
    assert shares("esp2013", age=["0-11 months", "12-59 months", "5-9"]) == {
        "0-11 months|12-59 months": 0.47619,
        "5-9": 0.52381,
    }


def test_ages_in_months_are_cut_at_the_usual_bands():
    standard = find_standard(study_of(age_months=np.arange(60.0, 180, 3)), "esp2013").standard
    assert (standard["breaks"], standard["label"][-12:]) == ([120], "ages 5 to 14")


def test_a_table_may_have_several_covariates_or_codes():
    table = pd.DataFrame({"Sex": list("FFMM"), "age": ["0-4", "5+"] * 2, "population": [1, 2, 3, 4]})
    found = shares(table, age=["0-4", "5+"] * 2, sex=["female", "female", "male", "male"])
    assert found == {"0-4,female": 0.1, "5+,female": 0.2, "0-4,male": 0.3, "5+,male": 0.4}
    table = pd.DataFrame({"age_group": [1, 2], "population": [1, 3]})
    assert shares(table, age_group=["1", "2"]) == {"1": 0.25, "2": 0.75}


@pytest.mark.parametrize(
    ("choice", "columns", "cause"),
    [
        ("esp2013", {"age": ["0-17", "18+"]}, "'0-17', '18\\+' cannot be matched"),
        ("us2000", {"age": ["0-17", "5-9", "18+"]}, "overlap"),
        ("us2000", {"age_group": ["1", "2", "3"]}, "holds codes"),
        ("us2000", {"age_group": [1.0, 2.0, 3.0]}, "holds codes"),
        ("us2000", {"coverage": ["a", "b"]}, "no covariate has a name such as 'age'"),
        ("us2000", {"age": ["0-17", "18ish"]}, "'18ish' cannot be read as ages"),
        ("us2010", {"age": ["0-17", "18+"]}, "neither a file nor one of map, us2000"),
    ],
)
def test_what_cannot_be_standardised_is_refused(choice, columns, cause):
    with pytest.raises(InputError, match=cause):
        find_standard(study_of(**columns), choice)
