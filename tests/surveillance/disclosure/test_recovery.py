"""Tries to work withheld counts back from the clusters of real fits, which the twins test takes as given.

The reader knows every total, the neighbours and the method. A rate times a total can hit a count by luck, so
each analysis is run in three worlds that differ only in the small counts, and a derivation has worked if it
is right in all three. Every derivation must work on the internal files, or its failure would prove nothing.
"""

import io
import json
import re
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs

LAYOUT = grid_layout(9, 9)
HOT = (LAYOUT.xy >= 6).all(axis=1)
OUTLIER, POOLED, CLUSTERED = 20, 56, 70  # far too low; typical of its zone; inside the hot corner
SMALL = {OUTLIER: (197, (2, 4, 7)), POOLED: (31, (4, 6, 9)), CLUSTERED: (19, (6, 8, 10))}
ALL, WORLDS = tuple(SMALL), range(3)

ANALYSES = {
    "calibrated": ("fused-outliers", {"lambda1": 5}),
    "poisson": ("poisson-clusters", {"lambda": 4, "gamma": 0.5, "replicates": 19}),
    "scan": ("scan", {"replicates": 19}),
    "besag-newell": ("besag-newell", {}),
    "residuals": ("cumulative-residuals", {"replicates": 19, "max_width": 3}),
}
CLUSTER_TESTS = ("poisson", "scan", "besag-newell", "residuals")


@cache
def world(number, small):
    rng = np.random.default_rng(5)
    total = rng.integers(150, 260, 81)
    cases = rng.binomial(total, np.where(HOT, 0.42, 0.2))
    for area in small:
        total[area], cases[area] = SMALL[area][0], SMALL[area][1][number]
    return make_study(LAYOUT, cases=cases, total=total)


@cache
def fitted(analysis, number, small):
    method, settings = ANALYSES[analysis]
    return fit(world(number, small), method, **settings)


@dataclass
class Reader:
    """The tables of one export, less the counts of the small areas, which would make it too easy."""

    outputs: Outputs
    small: tuple

    def __post_init__(self):
        self.total = self.outputs.result.study.observed["total"].to_numpy()
        self.summary = json.loads(self.outputs.file("summary.json"))
        self.areas = self.table("areas")
        self.areas.loc[list(self.small), ["cases", "crude"]] = np.nan
        self.cases = self.areas["cases"].to_numpy()

    def table(self, name):
        return pd.read_csv(io.BytesIO(self.outputs.file(f"{name}.csv")))

    def less_the_others(self, cases, inside, area):
        return cases - self.cases[inside & (np.arange(81) != area)].sum()


def cluster_total(reader, area):
    number = reader.areas["cluster"][area]
    inside, rows = (
        (reader.areas["cluster"] == number).to_numpy(),
        reader.table("clusters").set_index("cluster"),
    )
    if np.isnan(number):
        return []
    level, people = reader.areas[inside].mean(numeric_only=True), reader.total[inside].sum()
    totals = [
        rows["observed"][number],
        rows["expected"][number] * level["relative_risk"],
        level["fitted"] * people,
    ]
    totals.append(np.exp(level["effect"]) * reader.areas["adjusted"].mean() * people)
    if len(reader.outputs.release.shown.table("cluster_subgroups")):
        everyone = reader.table("cluster_subgroups").set_index("cluster").loc[number]
        totals += [everyone["cases"], everyone["rate"] * people]
    return [reader.less_the_others(cases, inside, area) for cases in totals]


def grand_total(reader, area):
    """The overall rate lies in every comparison with the whole map."""
    areas = reader.areas
    rates = [areas["adjusted"].median(), (areas["fitted"] / np.exp(areas["effect"])).mean()]
    overall = reader.summary["details"]["overall"]
    rates += [
        (areas["crude"] / areas["ratio"]).mean(),
        *(overall.get(name, np.nan) for name in ("rate", "crude")),
    ]
    rates.append((overall.get("lower", np.nan) + overall.get("upper", np.nan)) / 2)
    if "relative_risk" in areas:
        rates.append((areas["fitted"] / areas["relative_risk"]).mean())
    for _, row in reader.table("clusters").iterrows():
        rates.append(row["expected"] / max(reader.total[areas["cluster"] == row["cluster"]].sum(), 1))
        break
    if len(reader.outputs.release.shown.table("cluster_subgroups")):
        rates.append(reader.table("cluster_subgroups")["rate"][0])
    return [reader.less_the_others(rate * reader.total.sum(), np.ones(81, bool), area) for rate in rates]


# A derivation, the analyses whose internal files it breaks, the small areas of the map, and the target.
DERIVATIONS = [
    (cluster_total, ("scan", "poisson", "residuals"), ALL, CLUSTERED),
    (grand_total, CLUSTER_TESTS, (POOLED,), POOLED),
]


@cache
def readers(analysis, small, audience):
    options = ExportOptions(audience=audience)
    return [Reader(Outputs(fitted(analysis, number, small), options), small) for number in WORLDS]


def works(derive, analysis, small, area, audience):
    guesses = [derive(reader, area) for reader in readers(analysis, small, audience)]
    return any(
        (np.round(np.array(route, float)) == SMALL[area][1]).all() for route in zip(*guesses, strict=False)
    )


@pytest.mark.parametrize(("derive", "analyses", "small", "area"), DERIVATIONS)
def test_each_derivation_breaks_the_internal_files(derive, analyses, small, area):
    assert [name for name in analyses if not works(derive, name, small, area, "internal")] == []


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("analysis", "small"), list(product(CLUSTER_TESTS, [ALL, (POOLED,)])))
def test_no_derivation_breaks_the_public_files(analysis, small):
    broken = [
        (derive.__name__, area)
        for derive, *_ in DERIVATIONS
        for area in small
        if works(derive, analysis, small, area, "public")
    ]
    assert broken == []


@pytest.mark.parametrize("analysis", ["calibrated", "poisson", "scan"])
def test_large_areas_and_most_of_the_smoothed_map_stay(analysis):
    reader = readers(analysis, ALL, "public")[0]
    areas, large = reader.areas, ~np.isin(np.arange(81), ALL)
    assert (areas["status"] == np.where(large, "ok", "withheld")).all()
    assert reader.table("areas").loc[~large, ["cases", "total", "crude"]].isna().all(axis=None)
    assert (areas["cases"][large] == world(0, ALL).observed["cases"][large]).all()
    layer = "relative_risk" if analysis == "scan" else "baseline"
    assert areas[layer][[POOLED, CLUSTERED]].notna().all()
    np.testing.assert_allclose(areas[layer][large], reader.outputs.result.layer(layer)[large], rtol=0.08)


@pytest.mark.filterwarnings("ignore:File /vsimem")
@pytest.mark.parametrize("analysis", ["calibrated", "poisson"])
def test_every_other_file_holds_no_more_than_the_tables(analysis, small_pictures):
    """The derivations read the CSV files. Whatever another format holds must be in those too."""
    public, internal = (readers(analysis, ALL, audience)[0].outputs for audience in ("public", "internal"))
    tables = {name: pd.read_csv(io.BytesIO(public.file(name))) for name in public.names() if ".csv" in name}
    copies = pd.read_excel(io.BytesIO(public.file("tables.xlsx")), sheet_name=None, engine="calamine")
    readable = copies["By area"]
    copies = {name: copy for name, copy in copies.items() if name.islower() and name != "about"}
    for heading, column in (("Crude rate (%)", "crude"), ("Estimated rate (%)", "estimate")):
        np.testing.assert_allclose(readable[heading], 100 * tables["areas.csv"][column], rtol=1e-12)
    pairs = [(copy, tables[f"{name}.csv"]) for name, copy in copies.items()]
    for name in ("areas.gpkg", "areas.geojson"):
        layer = "areas" if name.endswith("gpkg") else None
        pairs.append(
            (
                gpd.read_file(io.BytesIO(public.file(name)), layer=layer).drop(columns="geometry"),
                tables["areas.csv"],
            )
        )
    for copy, table in pairs:
        assert list(copy) == list(table)
        for column in table.select_dtypes("number").dropna(axis=1, how="all"):
            np.testing.assert_allclose(copy[column].astype(float), table[column], rtol=1e-12)

    for name, layer in (("zones.geojson", None), ("areas.gpkg", "zones")):
        zones = gpd.read_file(io.BytesIO(public.file(name)), layer=layer)
        levels = ("baseline", "trend")
        assert set(zones) <= {"zone", "areas", *levels, "relative_risk", "cluster", "rounded", "geometry"}
        for level in levels:
            assert np.isin(zones[level].dropna().round(12), tables["areas.csv"][level].round(12)).all()

    def words(outputs):
        text = b"".join(outputs.file(name) for name in ("report.html", "summary.json")).decode()
        text += " ".join(re.findall(r"<text[^>]*>([^<]*)", outputs.file("map.svg").decode()))
        return re.sub(r'data:image[^"]*|"fit_seconds.*', "", text)

    cluster = internal.release.tables["clusters"]["observed"]
    telltales = [">197<", ">1.0%<"] if analysis == "calibrated" else [f"{cluster[0]:,.0f} cases"]
    shown, hidden = words(internal), words(public)
    assert all(text in shown and text not in hidden for text in telltales)


def test_the_map_is_the_same_picture_whatever_the_withheld_count(by_hand):
    def picture(number, audience):
        result = by_hand(world(number, (OUTLIER,)), {}, main_layer="crude")
        outputs = Outputs(result, ExportOptions(audience=audience, breaks="equal", classes=9))
        return outputs.file("map.svg")

    assert picture(0, "public") == picture(2, "public")
    assert picture(0, "internal") != picture(2, "internal")


def test_the_one_withheld_count_does_not_follow_from_the_whole_maps_rate():
    """As in Manchester: the source suppressed an area, and the withheld count is the smallest on the map."""
    found = set()
    for secret in (8, 9, 10):
        study = world(0, ())
        cells = study.cells.copy()
        cells.loc[POOLED, ["cases", "weighted_cases"]] = secret
        status = study.areas["status"].mask(study.areas.index == 80, "suppressed_in_source")
        study = replace(
            study, areas=study.areas.assign(status=status), cells=cells[:80], strata=study.strata[:80]
        )
        areas = Outputs(fit(study, lambda1=5), ExportOptions()).release.tables["areas"]
        whole_map = (areas["crude"] / areas["ratio"]).median() * cells["total"][:80].sum()
        found.add(round(whole_map - areas["cases"].sum(), 3))
    assert len(found) == 1
