"""The guarantee: change the hidden counts, and no public file changes but for the listed findings."""

import io
import zipfile
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from benchmarks.outbreak_series import quiet_cases, series_study
from surveillance import InputError, fit
from surveillance.analysis import Analysis
from surveillance.disclosure.table import public_table
from surveillance.methods.registry import NAMES, default_method
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from tests.support.twins import DESIGNS, are_same, cells_of, study_of, twins

QUICK = {
    "fused-outliers": {"lambda1": 3},
    "poisson-clusters": {"lambda": 2, "gamma": 0.5, "replicates": 19},
    "adaptive-ridge": {"lambda": 0.6},
    "fused-lasso": {"lambda": 3},
    "cumulative-residuals": {"replicates": 19, "max_width": 3},
    "scan": {"replicates": 19},
}
# The exceptions to the guarantee, as docs/publishing.md lists them.
OUTLIERS = ("flag", "history", "since")
CLUSTERS = ("cluster", "cluster_areas", "cluster_subgroups")
ALERTS = ("alert", "alerts", "alert_areas")


def with_findings_of(source, result):
    """`result`, with the listed findings and the run time of `source`. All else is its own."""
    found = source.step()

    def taken(own, theirs):
        return own | {name: theirs[name] for name in (*OUTLIERS, *CLUSTERS, *ALERTS) if name in theirs}

    def step_with(step):
        parts = {
            name: taken(getattr(step, name), getattr(found, name)) for name in ("layers", "periods", "tables")
        }
        return replace(step, **parts, clusters=found.clusters, coefficients=found.coefficients)

    steps, rows = tuple(map(step_with, result.steps)), result.rows
    if "cluster" in found.layers and "estimate" not in found.layers:  # a test's verdicts in words
        words = {name: value for name, value in source.details.items() if isinstance(value, str | bool)}
        result = replace(result, warnings=source.warnings, details=result.details | words)
    if source.study.about.cases_only:  # a list's analysed areas are those with a case
        steps, rows = source.steps, source.rows
    return replace(result, steps=steps, rows=rows, fit_seconds=source.fit_seconds)


def exports(design, seed, method, settings, **options):
    results = [fit(study, method, **settings) for study in twins(design, seed)]
    assert not results[0].areas().equals(results[1].areas())
    return [Outputs(with_findings_of(results[0], each), ExportOptions.of(options)) for each in results]


def undated(name, content):
    """A workbook and a GeoPackage record when they were written."""
    if name.endswith(".xlsx"):
        with zipfile.ZipFile(io.BytesIO(content)) as parts:
            return [parts.read(part) for part in parts.namelist() if part != "docProps/core.xml"]
    if name.endswith(".gpkg"):
        return [gpd.read_file(io.BytesIO(content), layer=layer).to_json() for layer in ("areas", "zones")]
    return content


def differing_tables(first, second):
    assert first.names() == second.names()
    names = [name for name in first.names() if name.endswith((".csv", ".json"))]
    return [name for name in names if first.file(name) != second.file(name)]


def suits(study, method):
    try:
        Analysis.of(study, method, QUICK.get(method))
    except InputError:
        return False
    return True


@pytest.mark.parametrize(("seed", "design"), list(enumerate(DESIGNS)))
def test_twins_have_the_same_tables_under_every_method(seed, design):
    """Plain counts meet every method. Each other design meets its default one, and a third of the rest."""
    study = twins(design, seed)[0]
    methods = [name for name in NAMES if suits(study, name)]
    if design == "counts":
        assert set(NAMES) - set(methods) == {"trends", "outbreaks"}  # which need periods
    else:
        methods = dict.fromkeys([default_method(study), *methods[seed % 3 :: 3]])
    for method in methods:
        assert differing_tables(*exports(design, seed, method, QUICK.get(method, {}))) == [], method


@pytest.mark.parametrize("design", ["counts", "expected", "periods", "suppressed", "means"])
def test_twins_have_the_same_figures_on_deprivation_and_on_groups_of_areas(design):
    def compared(study):
        area = study.cells["area"].to_numpy()
        strata = study.strata.assign(side=pd.Categorical(np.where(area % 2, "odd", "even")))
        areas = study.areas.assign(deprivation=np.arange(len(study.areas)) * 7.0 % 36)
        return replace(study, areas=areas, strata=strata, deprivation="score", by="side")

    results = [fit(compared(study), "empirical-bayes") for study in twins(design, 20)]
    first, second = (Outputs(with_findings_of(results[0], each), ExportOptions()) for each in results)
    assert {"inequality.csv", "inequality_regions.csv", "groups.csv"} <= set(first.names())
    assert differing_tables(first, second) == []


@pytest.mark.parametrize("covariates", [(), ("sex",)])
def test_twins_with_the_same_sum_in_each_group_have_the_same_tables(covariates):
    cells = cells_of("covariates", 3)
    pool = np.repeat(public_table(study_of("covariates", cells), 10).pool, 2)
    women = cells[(pool == pool.max()) & (cells["sex"] == "f")]
    moved = cells.copy()
    moved.loc[[women["cases"].idxmax(), women["cases"].idxmin()], "cases"] += [-1, 1]
    moved.loc[cells["area"] == 20, "cases"] = [3, 0]  # it is in no pool
    studies = (study_of("covariates", each) for each in (cells, moved))
    results = [fit(replace(each, by="sex", covariates=covariates), "glmm") for each in studies]
    first, second = (Outputs(with_findings_of(results[0], each), ExportOptions()) for each in results)
    assert first.release.tables["groups"]["cases"].notna().all()
    assert differing_tables(first, second) == []


def test_twins_may_differ_in_a_number_of_people_that_is_small():
    cells = cells_of("counts", 0)
    other = cells.assign(total=cells["total"].mask(cells["area"] == 20, 9))
    results = [fit(study_of("counts", each), lambda1=3) for each in (cells, other)]
    made = (Outputs(with_findings_of(results[0], each), ExportOptions()) for each in results)
    assert differing_tables(*made) == []


@pytest.mark.parametrize(
    ("design", "method", "settings", "options"),
    [
        ("counts", "fused-outliers", {"rule": "published", "lambda1": 6}, {}),
        ("counts", "fused-outliers", {}, {"step": 3, "above": 12, "region": "East"}),
        ("weights", "fused-outliers", {"lambda1": 3, "bootstrap": 20}, {}),
        ("periods", "bym", {"period": "2016"}, {}),
        ("periods", "scan", {"replicates": 19, "time": "prospective"}, {}),
        ("non-cases", "empirical-bayes", {"scope": "local"}, {}),
    ],
)
def test_twins_have_the_same_tables_under_other_settings(design, method, settings, options):
    assert differing_tables(*exports(design, 20, method, settings, **options)) == []


@pytest.mark.filterwarnings("ignore:File /vsimem")
def test_twins_have_the_same_maps_reports_and_workbooks(monkeypatch):
    monkeypatch.setattr("surveillance.publish.report.document.DPI", 40)
    first, second = (each.all_files() for each in exports("covariates", 21, None, {}, formats="all"))
    assert first.keys() == second.keys() >= {"report.html", "map.pdf", "tables.xlsx"}
    del first["summary.json"]  # it has the hashes of the dated files
    assert [name for name in first if undated(name, first[name]) != undated(name, second[name])] == []


@pytest.mark.parametrize(("method", "has_withheld"), [("fused-outliers", True), ("glmm", False)])
def test_the_strata_of_shown_areas_reach_only_the_direct_rates(method, has_withheld):
    cells = cells_of("covariates", 3)
    if not has_withheld:
        cells = cells.assign(cases=cells["cases"] + 6, total=cells["total"] + 17)
    large = cells.groupby("area").filter(lambda area: area["cases"].min() > 2 and area["cases"].sum() > 10)
    swapped = cells.copy()
    swapped.loc[large.index[:4], "cases"] += [2, -2, -2, 2]  # the sums of areas and of sexes stay
    results = [
        fit(study_of("covariates", each), method, **QUICK.get(method, {})) for each in (cells, swapped)
    ]
    first, second = (Outputs(with_findings_of(results[0], each), ExportOptions()).release for each in results)
    assert ("withheld" in first.status) == has_withheld
    for name, table in first.tables.items():
        kept = [column for column in table if not column.startswith(("direct", "rounded"))]
        assert table[kept].equals(second.tables[name][kept]), name


def outbreak_twins(people):
    """Weeks with an outbreak in the last two. The twin has cases moved within pools, also in the outbreak."""
    cases = quiet_cases(np.random.default_rng(0), 30, 36, 3)
    cases[-2:, [0, 1, 6]] = [[9, 8, 25], [10, 9, 40]]
    first, moved = series_study(cases, 6, people=people), cases.copy()
    table = public_table(first, 10)
    for _, pool in table.entries[table.pool > 0].groupby("group"):
        cells = [(row.period, row.area) for row in pool.itertuples()]
        giver, *_, taker = sorted(cells, key=lambda cell: -cases[cell])
        if cases[giver] > 1 and cases[taker] < 10:
            moved[giver], moved[taker] = cases[giver] - 1, cases[taker] + 1
    second = series_study(moved, 6, people=people)
    assert are_same(table, public_table(second, 10)) and (moved != cases)[-2:, [0, 1]].any()
    return first, second


@pytest.mark.parametrize("people", [100_000, None])
def test_twins_have_the_same_alerts_but_for_what_is_listed(people):
    """The findings are each alert's periods, areas and level of recurrence. Its counts are the twin's own."""
    first, second = (fit(study, "outbreaks") for study in outbreak_twins(people))
    found = with_findings_of(first, second).step()
    counts = {name: found.tables["alerts"][name] + 1 for name in ("observed", "expected", "gained")}
    tables = second.step().tables | {name: found.tables[name] for name in ALERTS[1:]}
    tables["alerts"] = tables["alerts"].assign(**counts)
    assert not tables["curves"].equals(first.step().tables["curves"])
    second = replace(second, steps=(replace(found, tables=tables),), fit_seconds=first.fit_seconds)
    first, second = (Outputs(each, ExportOptions()) for each in (first, second))
    assert differing_tables(first, second) == []
    assert not {"alert_areas.csv", "watch_list.csv", "watch_areas.csv"} & set(first.names())
    local = first.release.tables["alerts"].query("scope == 'local'")
    assert len(local) and local[list(counts)].isna().all(axis=None)
    assert set(local["recurrence"]) <= {26, 100, 1000}
    assert set(first.release.tables["current_areas"]["period"]) == {first.release.terms.as_of}


def test_the_comparison_can_fail():
    assert "areas.csv" in differing_tables(*exports("counts", 0, "bym", {}, audience="internal"))
    first, second = (each.about.inputs["data"]["sha256"] for each in twins("counts", 0))
    assert first != second  # so no public file has it
