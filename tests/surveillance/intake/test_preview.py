import pandas as pd
import pytest

from surveillance.intake import load_study, preview


@pytest.mark.parametrize(
    ("table", "guess"),
    [
        (
            "bg,Sex,obese,measured\n{a},F,12,100\n{b},M,20,90\n{b},F,NA,90\n",
            {"cases": "obese", "total": "measured", "covariates": ("Sex",)},
        ),
        (
            "bg,k_total,k_obese,y_total,y_obese\n{a},90,1,99,2\n{b},90,3,99,4\n",
            {"cases": "k_obese", "total": "k_total"},
        ),
        ("bg,observed,expected\n{a},12,9.5\n{b},1,2.5\n", {"cases": "observed", "expected": "expected"}),
        (
            "bg,MRN,VisitDate,Obese\n{a},1,2020-01-31,yes\n{b},2,2020-01-31,no\n",
            {"outcome": "Obese", "patient_id": "MRN", "date": "VisitDate"},
        ),
        (
            "bg,age_months,gender,height_cm,weight_kg\n{a},99,F,130,27\n{b},99,F,131,40\n",
            {"age": "age_months", "sex": "gender", "height": "height_cm", "body_weight": "weight_kg"},
        ),
        ("bg,pct_obese,measured\n{a},12.5,80\n{b},20,90\n", {"rate": "pct_obese", "total": "measured"}),
        (
            "bg,Data_Value,Low_Confidence_Limit,High_Confidence_Limit,TotalPopulation\n"
            "{a},30.1,28.2,32.5,900\n{b},25.5,21.0,29.9,800\n",
            {"value": "Data_Value", "lower": "Low_Confidence_Limit", "upper": "High_Confidence_Limit"},
        ),
        (
            "bg,cases_2019,cases_2020,pop\n{a},12,9,100\n{b},1,2,90\n",
            {"cases": "cases_2019,cases_2020", "total": "pop", "period": "period", "across": "period"},
        ),
        (
            "bg,obese_f,obese_m,total_f,total_m\n{a},12,9,100,80\n{b},1,2,90,70\n",
            {"cases": "obese_f,obese_m", "total": "total_f,total_m", "covariates": ("sex",), "across": "sex"},
        ),
        ("bg,date,cases\n{a},2020-01-13,1\n{b},2020-01-14,3\n", {"cases": "cases", "period": "date"}),
        ("bg,p,se_p\n{a},0.5,0.1\n{b},0.4,0.1\n", {"value": "p", "se": "se_p"}),
    ],
)
def test_a_guess_can_be_loaded(write_table, row_of_squares, table, guess):
    path = write_table(table)
    recipe = preview(row_of_squares(), path).recipe
    assert recipe.model_dump(exclude_defaults=True) == {"id": "bg", "area_id": "GEOID"} | guess
    assert load_study(row_of_squares(), path, **recipe.model_dump()).about.intake["match"]["matched"] == 2


@pytest.mark.parametrize(
    ("table", "role", "guess"),
    [
        ("bg,sex,deaths\n{a},F,2\n{b},M,1\n", "area_data", {"cases": "deaths", "total": "population"}),
        ("bg,sex\n{a},F\n{a},F\n{b},M\n", "population", {"case_list": True}),
    ],
)
def test_a_denominator_in_another_file_is_guessed(write_table, row_of_squares, table, role, guess):
    path = write_table(table)
    people = {
        role: write_table("GEOID,sex,population\n{a},F,50\n{a},M,60\n{b},F,70\n{b},M,80\n", "people.csv")
    }
    choices = preview(row_of_squares(), path, **people).recipe.model_dump(exclude_defaults=True)
    assert choices == {"id": "bg", "area_id": "GEOID", "covariates": ("sex",)} | guess
    study = load_study(row_of_squares(), path, **people, **choices)
    assert (study.y.sum(), study.n.sum()) == (3, 260)


def test_choices_are_kept_and_doubts_returned(write_table, row_of_squares):
    seen = preview(row_of_squares(), write_table("home,school,x,y\n{a},{b},1,\n{b},{a},2,5\n"), value="x")
    assert (seen.recipe.value, seen.recipe.id, seen.form) == ("x", None, "value")
    assert "more than one way" in seen.problems[0]
    assert (seen.columns["x"], seen.columns["y"], list(seen.area_columns)) == (["1", "2"], ["5"], ["GEOID"])


def test_sheets_and_layers_are_offered(tmp_path, row_of_squares):
    for layer in ("tracts", "wards"):
        row_of_squares().to_file(tmp_path / "areas.gpkg", layer=layer)
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        for sheet in ("2011", "2012"):
            row_of_squares()[["GEOID"]].assign(cases=1, total=2).to_excel(book, sheet_name=sheet, index=False)
    seen = preview(tmp_path / "areas.gpkg", tmp_path / "book.xlsx", sheet="2012")
    assert (seen.sheets, seen.layers) == (["2011", "2012"], ["tracts", "wards"])
    assert (seen.recipe.sheet, seen.recipe.layer, seen.form) == ("2012", "tracts", "counts")
