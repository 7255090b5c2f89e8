"""A project's folder, and an attack on all that a reader could find in it and in earlier ones."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cli
from surveillance import InputError, export_project, fit, load_project, load_study
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from tests.support.chapters import data_in
from tests.support.twins import BOUNDARIES, cells_of

RNG = np.random.default_rng(5)
PEOPLE = np.exp(RNG.uniform(np.log(40), np.log(500), 36)).astype(int)
ATOMS = RNG.multinomial(PEOPLE, [0.11, 0.08, 0.81])  # obese, overweight and neither
TABLE = pd.DataFrame(
    {
        "area_id": BOUNDARIES["area_id"],
        "measured": PEOPLE,
        "obese": ATOMS[:, 0],
        "excess": ATOMS[:, :2].sum(1),
    }
)
COLUMNS = {"Obese": [0], "Excess": [0, 1]}
HEAD = (
    'title = "Weight"\nareas = "map.geojson"\ndata = "table.csv"\ntotal = "measured"\nregions = "district"\n'
)


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr(Outputs, "draw", lambda *_: b"")


def project_of(folder, *titles):
    BOUNDARIES.to_file(folder / "map.geojson")
    TABLE.to_csv(folder / "table.csv", index=False)
    blocks = (f'[[indicator]]\ntitle = "{title}"\ncases = "{title.lower()}"\n' for title in titles)
    (folder / "project.toml").write_text(HEAD + "".join(blocks))
    return folder / "project.toml"


def values_left(*exports):
    """For each small count, how many values it could have, given every true sum in the files."""
    rows = [np.kron(np.eye(36)[area], np.ones(3)) for area in range(36)]
    ends = [(size, size) for size in PEOPLE]
    for folder in (each for export in exports for each in export.iterdir() if each.is_dir()):
        own = np.isin(range(3), COLUMNS[folder.name.capitalize()]) * 1.0
        areas, pools, regions = (
            pd.read_csv(folder / f"{name}.csv") for name in ("areas", "pools", "regions")
        )
        sums = [(areas.index == row.Index, row.cases) for row in areas.itertuples()]
        sums += [(areas["pool"] == row.pool, row.cases) for row in pools.itertuples()]
        sums += [(areas["region"] == row.region, row.cases) for row in regions.itertuples()]
        sums += [(areas.index == row.Index, row.affected) for row in areas.itertuples()]
        atlas = data_in((folder.parent / "atlas.html").read_bytes())["indicators"]
        observed = next(each for each in atlas if each["title"].lower() == folder.name)["periods"][0][
            "observed"
        ]
        percents = pd.to_numeric(pd.Series(observed.split("|")), errors="coerce")
        sums += [(areas.index == area, guess) for area, guess in enumerate((percents * PEOPLE / 100).round())]
        for inside, guess in sums:
            if abs((row := np.kron(np.asarray(inside, float), own)) @ ATOMS.ravel() - guess) < 1e-6:
                rows.append(row), ends.append((guess, guess))
    known, flat = LinearConstraint(np.array(rows), *np.transpose(ends)), ATOMS.ravel()
    small = (flat > 0) & (flat <= 10)
    left = []
    for target in np.eye(len(flat))[small]:
        least, most = (
            sign * milp(sign * target, constraints=known, bounds=Bounds(0)).fun for sign in (1, -1)
        )
        left.append(round(most - least) + 1)
    return np.array(left)


def test_each_indicator_has_the_figures_of_its_own_run_and_one_failure_stops_no_other(tmp_path, capsys):
    path = project_of(tmp_path, "Obese", "Missing", "Excess")
    out = tmp_path / "out"
    assert cli.main(["run", str(path), "--out", str(out), "--audience", "internal"]) == 2
    assert "'Missing' was left out. table.csv has no column 'missing'" in capsys.readouterr().err
    study = load_study(tmp_path / "map.geojson", TABLE, cases="obese", total="measured", regions="district")
    alone = Outputs(fit(study), ExportOptions(audience="internal")).file("areas.csv")
    assert (out / "obese" / "areas.csv").read_bytes() == alone
    table = pd.read_csv(out / "indicators.csv")
    assert list(table)[:2] == ["indicator", "area_id"] and table["indicator"].unique().tolist() == [
        "Obese",
        "Excess",
    ]
    assert (out / "atlas.html").exists() and not (tmp_path / "project.released").exists()

    export_project(load_project(project_of(tmp_path, "Excess")), out)
    assert not (out / "obese").exists() and not list(out.rglob("INTERNAL.txt"))
    assert json.loads((out / "summary.json").read_text())["indicators"][0]["folder"] == "excess"


@pytest.mark.parametrize("releases", [[("Obese", "Excess")], [("Obese",), ("Excess",)]])
def test_no_export_gives_a_difference_away_with_itself_or_an_earlier_one(tmp_path, releases):
    for number, titles in enumerate([*releases, releases[-1]]):
        export_project(load_project(project_of(tmp_path, *titles)), tmp_path / f"out{number}")
    exports = sorted(tmp_path.glob("out*"))
    assert len(left := values_left(*exports)) > 20 and left.min() >= 3
    assert (exports[-1] / "indicators.csv").read_bytes() == (exports[-2] / "indicators.csv").read_bytes()
    assert len(list((tmp_path / "project.released").glob("*.parquet"))) == 2


def test_the_attack_succeeds_on_projects_that_know_nothing_of_each_other(tmp_path):
    for title in COLUMNS:
        (home := tmp_path / title).mkdir()
        export_project(load_project(project_of(home, title)), tmp_path / f"out-{title}")
    assert values_left(*tmp_path.glob("out*")).min() == 1


def test_the_record_is_never_among_public_files(tmp_path):
    with pytest.raises(InputError, match="holds the project's own files"):
        export_project(load_project(project_of(tmp_path, "Excess")), tmp_path)


@pytest.mark.parametrize("design", ["covariates", "periods"])
def test_each_population_group_is_mapped_and_their_table_follows_from_the_maps(tmp_path, design):
    cells = cells_of(design, 3).assign(
        total=lambda each: 4 * each["total"], cases=lambda each: 3 * each["cases"]
    )
    choices = {"cases": "cases", "total": "total", "by": "sex"} | (
        {"period": "year"} if design == "periods" else {}
    )
    table = cells[["area_id", "sex", "year", "cases", "total"]]
    project = export_project(load_project(BOUNDARIES, table, title="Ill", **choices), tmp_path)
    assert list(project.results) == ["Ill", "Ill: f", "Ill: m"]
    groups, truth = (
        pd.read_csv(tmp_path / "ill" / "groups.csv"),
        cells.groupby(["year", "sex"])[["cases", "total"]].sum(),
    )
    assert groups["estimate"].to_numpy() == pytest.approx(truth["cases"] / truth["total"], rel=0.05)
    for level, rows in groups.groupby("level"):
        own = pd.read_csv(tmp_path / f"ill-{level}" / ("periods.csv" if design == "periods" else "areas.csv"))
        hidden = own[own["status"] == "withheld"]
        assert len(hidden) > 3
        # An exact count is one that the reader could have added up already.
        loose = hidden[hidden["pool"].isna()]
        has_loose = rows["period"].isin(loose["period"]) if design == "periods" else len(loose) > 0
        assert (rows["cases"].isna() == has_loose).all()
