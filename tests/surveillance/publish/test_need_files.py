"""Actual rates, thresholds and priority places, as they reach the files."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, export, fit, load_study
from surveillance.layers import NEED
from surveillance.publish import ExportOptions
from surveillance.publish.outputs import Outputs


@pytest.fixture(scope="module")
def result():
    """Medicaid's rate is 30% and the others' 10% everywhere, so areas differ only in their people."""
    areas = make_study(grid_layout(3, 3), cases=[1] * 9, total=[9] * 9).areas[["geometry"]]
    areas = areas.assign(ward=[f"W{number}" for number in range(9)], district=np.repeat(list("ABC"), 3))
    medicaid = np.arange(100, 1000, 100)
    table = pd.DataFrame({"ward": np.tile(areas["ward"], 2), "payer": np.repeat(["Medicaid", "Other"], 9)})
    table["measured"] = np.append(medicaid, 1000 - medicaid)
    table["obese"] = table["measured"] * np.repeat([3, 1], 9) // 10
    study = load_study(
        areas, table, cases="obese", total="measured", covariates=["payer"], regions="district"
    )
    return fit(study)


def file(result, name, **options):
    return Outputs(result, ExportOptions.of({"audience": "internal"} | options)).file(name)


@pytest.mark.parametrize(("name", "chances"), [("areas", [0] * 7 + [1] * 2), ("regions", [0, 0, 1])])
def test_a_threshold_in_the_legends_unit_reaches_both_tables(result, name, chances):
    table = pd.read_csv(io.BytesIO(file(result, f"{name}.csv", above=25)))
    assert list(table)[-len(NEED) :] == list(NEED)
    assert table["chance_above"].round().tolist() == chances
    assert table["affected"].sum() == pytest.approx(1800, rel=0.01)
    assert table["rank_lower"].iloc[-1] == 1


def test_the_report_lists_the_places_asked_for(result):
    page = file(result, "report.html", above=25, priority_count=2).decode()
    places = page.partition("<h2>Priority places</h2>")[2].partition("</table>")[0]
    assert "The 2 areas with the highest actual rate hold 30%" in places and "Chance above 25%" in places
    assert [ward for ward in ("W6", "W7", "W8") if ward in places] == ["W7", "W8"]
    assert "20.0% (similar)" in page  # the verdict stays with the standardised rate, not the actual one


def test_the_summary_records_the_threshold(result, tmp_path):
    export(result, tmp_path, above=25)
    assert json.loads((tmp_path / "summary.json").read_bytes())["above"] == 0.25


def test_a_threshold_that_cannot_be_used_is_refused(result, tmp_path):
    with pytest.raises(InputError, match="legend's unit"):
        export(result, tmp_path, above=250)
    with pytest.raises(InputError, match="default method"):
        export(fit(result.study, "empirical-bayes"), tmp_path, above=25)
