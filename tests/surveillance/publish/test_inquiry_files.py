import json
import re

import pandas as pd
import pytest

from cli import main
from surveillance import export, export_project, fit, load_project, read_bundle
from tests.support.maps import four_years
from tests.support.twins import BOUNDARIES, cells_of

HEADER = "place,period,observed,expected,ratio,ratio_lower,ratio_upper,p_value,detectable,"


@pytest.fixture
def kentucky(shared, tmp_path, monkeypatch):
    monkeypatch.setattr("cli.inquiries", lambda _: tmp_path / "record")
    folder = shared / "ky_larynx"
    files = ["--areas", folder / "counties.geojson", "--data", folder / "counties.csv"]

    def run(*more):
        out = tmp_path / "out"
        assert (
            main(
                [
                    "run",
                    *map(str, [*files, "--cases", "cases", "--expected", "expected", "--out", out, *more]),
                ]
            )
            == 0
        )
        return pd.read_csv(out / "inquiry.csv")

    return run


def test_kentucky_is_answered_and_a_second_answer_cannot_be_subtracted(kentucky, tmp_path, capsys):
    table = kentucky("--place", "Pike,Floyd,Letcher")
    assert ",".join(table).startswith(HEADER) and table["period"].tolist() == ["all"]
    assert table.iloc[0, 2:7].astype(float).round(2).tolist() == [12, 6.24, 1.92, 0.99, 3.36]
    assert "12 cases, where 6.24 would be expected" in capsys.readouterr().out

    assert kentucky("--place", "Pike,Floyd,Letcher,Knott")["observed"].isna().all()
    offer = re.search(r'--place "(.+?)"', capsys.readouterr().out)[1]
    assert "cannot be published" in (tmp_path / "out" / "inquiry.html").read_text(encoding="utf-8")
    assert kentucky("--place", offer)["observed"][0] > 12


def test_a_western_longitude_is_no_flag(kentucky):
    table = kentucky("--near", "-82.5,37.5", "--rings", "30,60", "--audience", "internal", "--method", "glmm")
    assert table["place"][1:].tolist() == ["0 to 30 km", "30 to 60 km"]
    assert table["observed"][0] == table["observed"][1:].sum()


def test_the_letter_keeps_text_as_text_and_a_bundle_repeats_it(tmp_path):
    words = {"place_name": "=1+1 <i>", "question": "<script>x</script>", "comment": "One & two\n\nThree"}
    export(fit(four_years()), tmp_path, place="North", audience="internal", formats="bundle", **words)
    page = (tmp_path / "inquiry.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page and "<i>" not in page and "&lt;script&gt;" in page and "One &amp; two" in page
    )
    assert page.count("INTERNAL") == 3 and all(f">{year}<" in page for year in range(2015, 2019))
    table = pd.read_csv(tmp_path / "inquiry.csv")
    assert set(table["place"]) == {"'=1+1 <i>"}
    described = pd.read_csv(tmp_path / "dictionary.csv").query("table == 'inquiry'")["column"]
    assert [*described, "audience"] == list(table)
    assert json.loads((tmp_path / "summary.json").read_bytes())["inquiry"]["observed"] == table["observed"][4]
    assert read_bundle(tmp_path / "bundle.zip").look["place"] == ["North"]


def project(folder, **indicators):
    BOUNDARIES.to_file(folder / "map.geojson")
    cells = cells_of("counts", 0).query("area != 20")
    cells.assign(more=cells["cases"] + cells["area"] % 3, score=cells["area"] % 7, error=1).to_csv(
        folder / "data.csv"
    )
    head = 'areas = "map.geojson"\ndata = "data.csv"\nid = "area_id"\nmethod = "empirical-bayes"\n'
    tables = (f'[[indicator]]\ntitle = "{title}"\n{keys}\n' for title, keys in indicators.items())
    (folder / "project.toml").write_text(head + "".join(tables))
    return load_project(folder / "project.toml").fit(), cells


def test_a_project_remembers_its_answers_and_leaves_means_out(tmp_path):
    found, cells = project(
        tmp_path, ill='cases = "cases"\ntotal = "total"', mean='value = "score"\nse = "error"'
    )
    small, out = cells["area_id"][cells["cases"].between(3, 10)].tolist(), tmp_path / "out"
    for place, status in ((small[:-6:2], "ok"), (small[:-6:2], "ok"), (small[:-4:2], "withheld")):
        assert not export_project(found, out, place=place, formats=[]).problems
        assert pd.read_csv(out / "ill" / "inquiry.csv")["status"].tolist() == [status]
    assert (out / "mean" / "areas.csv").exists() and not (out / "mean" / "inquiry.csv").exists()


def test_indicators_that_could_be_subtracted_gain_no_sums(tmp_path):
    found, cells = project(
        tmp_path, ill='cases = "cases"\ntotal = "total"', more='cases = "more"\ntotal = "total"'
    )
    place = cells["area_id"][cells["cases"].between(3, 8)].tolist()[:-6:2]
    export_project(found, tmp_path / "out", place=place, formats=[])
    for name in ("ill", "more"):
        assert pd.read_csv(tmp_path / "out" / name / "inquiry.csv")["status"].tolist() == ["withheld"]
