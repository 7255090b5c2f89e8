"""Attacks our own exports by linear programming, from the files alone and with none of the product's code.

The reader knows every denominator, and that a withheld row's cases or non-cases are few. Every number in the
files that is truly a sum of counts becomes an equation, whether or not it was meant to be one.
"""

import io
import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from benchmarks.public_maps import study_of as real_study
from surveillance import add_period, fit
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from tests.support.twins import cells_of, study_of

METHODS = {
    "fused-outliers": {},
    "poisson-clusters": {"lambda": 2, "gamma": 0.5, "replicates": 19},
    "scan": {"replicates": 19},
    "besag-newell": {},
    "bym": {},
    "empirical-bayes": {},
}


@dataclass
class Reader:
    """truth: `area_id`, `period`, `region`, `cases` and `total`. Cases only tell which guesses are sums."""

    truth: pd.DataFrame
    sums: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, study):
        cells = study.cells.assign(period=study.cells.get("period", 0), total=study.n)
        truth = cells.groupby(["area", "period"], as_index=False)[["cases", "total"]].sum()
        labels = np.array([""] if study.periods is None else study.periods["label"], object)
        places = study.areas.filter(["area_id", "region"]).iloc[truth["area"]].reset_index(drop=True)
        return cls(truth.assign(period=labels[truth["period"]]).join(places))

    def learn(self, inside, *guesses, rates=()):
        """A rate is tried against the people inside. Nothing is lost by telling the reader which fit."""
        inside = np.asarray(inside, bool)
        cases, people = self.truth.loc[inside, ["cases", "total"]].sum()
        tried = np.array([*guesses, *(rate * people for rate in rates)], float)
        if inside.any() and (np.abs(tried - cases) < 1e-5).any():
            self.sums.append(inside)

    def read(self, result, **options):
        outputs, truth = Outputs(result, ExportOptions.of(options)), self.truth
        tables = {
            name[:-4]: pd.read_csv(io.BytesIO(outputs.file(name)), dtype={"area_id": str, "period": str})
            for name in outputs.names()
            if name.endswith(".csv")
        }
        areas, periods = tables["areas"], tables.get("periods")
        labels = [""] if result.study.periods is None else result.study.periods["label"]
        covered = truth["period"].isin(labels).to_numpy()

        def among(ids):
            return truth["area_id"].isin(ids).to_numpy() & covered

        def learn_row(inside, row):
            rates = [row.get(name, np.nan) for name in ("crude", "fitted", "estimate", "rate")]
            counts = [row.get(name, np.nan) for name in ("cases", "observed", "affected")]
            self.learn(inside, *counts, row.get("ratio", np.nan) * row.get("expected", np.nan), rates=rates)

        for row in areas.to_dict("records"):
            learn_row(among([row["area_id"]]), row)
        for row in [] if periods is None else periods.to_dict("records"):
            learn_row(among([row["area_id"]]) & (truth["period"] == row["period"]), row)
        for name in ("regions", "course", "pools", "clusters", "cluster_subgroups"):
            for row in tables.get(name, pd.DataFrame()).to_dict("records"):
                inside = covered & (truth["period"] == row["period"] if "period" in row else True)
                if "region" in row:
                    inside = inside & (truth["region"] == row["region"])
                if "pool" in row:
                    members = areas if periods is None else periods
                    inside = inside & among(members["area_id"][members["pool"] == row["pool"]])
                if row.get("cluster"):
                    members = tables.get("cluster_areas", areas)
                    inside = inside & among(members["area_id"][members["cluster"] == row["cluster"]])
                if "start" in row:
                    inside = inside & truth["period"].between(str(row["start"]), str(row["end"]))
                learn_row(inside, row)
        overall = json.loads(outputs.file("summary.json"))["details"]["overall"]
        implied = (areas["crude"] / areas["ratio"]).dropna()[:5]  # the leak that Manchester had
        for inside in (covered, covered & (truth["period"] == list(labels)[-1])):
            self.learn(
                inside, rates=[*(each for each in overall.values() if isinstance(each, float)), *implied]
            )
        return self

    def values_left(self):
        """For each small count, how many whole numbers it could be."""
        cases, total = self.truth["cases"].to_numpy(), self.truth["total"].to_numpy()
        few, most = (cases > 0) & (cases < 11), (total - cases > 0) & (total - cases < 11) & (total % 1 == 0)
        sums = np.unique(self.sums, axis=0)
        free = ~sums[sums.sum(axis=1) == 1].any(axis=0) | few | most
        low = np.where(few, 1, np.where(most, np.maximum(total - 10, 0), 0))
        high = np.where(few, np.where(total % 1 == 0, np.minimum(10, total), 10), total - most)
        known = sums[:, free][sums[:, free].any(axis=1)]
        equations = {"A_eq": known, "b_eq": known @ cases[free]} if len(known) else {}
        found = []
        for target in np.eye(free.sum())[(few | most)[free]]:
            ends = [linprog(sign * target, **equations, bounds=np.c_[low, high][free]) for sign in (1, -1)]
            assert all(end.success for end in ends)
            found.append(np.floor(1e-6 - ends[1].fun) - np.ceil(ends[0].fun - 1e-6) + 1)
        return np.array(found)


@pytest.mark.parametrize(("design", "seed"), [("counts", 1), ("non-cases", 2), ("covariates", 3)])
def test_all_the_exports_of_a_study_leave_three_values(design, seed):
    study = study_of(design, cells_of(design, seed))
    reader = Reader.of(study)
    for method, settings in METHODS.items():
        reader.read(result := fit(study, method, **settings))
        if len(result.steps) > 1:
            reader.read(result, step=0)
    assert len(left := reader.values_left()) > 5 and left.min() >= 3
    assert reader.read(result, audience="internal").values_left().max() == 1


def test_successive_releases_of_a_series_leave_three_values():
    cells = cells_of("periods", 4)
    first = study_of("periods", cells[cells["year"] < 2017])
    second = add_period(first, cells[cells["year"] == 2017].drop(columns=["area", "is_masked"]))
    reader, pools = Reader.of(second), []
    for study in (first, second):
        for method, settings in ({"trends": {}, "bym": {}, "scan": {"replicates": 19}}).items():
            reader.read(result := fit(study, method, **settings))
        reader.read(fit(study, "bym", period="2016"))
        pools.append(Outputs(result, ExportOptions()).file("pools.csv"))
    assert len(left := reader.values_left()) > 20 and left.min() >= 3
    assert pools[1].startswith(pools[0]) and pools[1].count(b"\n") > pools[0].count(b"\n") > 2


@pytest.mark.parametrize("name", ["Manchester, Reception", "New York City, blood lead"])
def test_real_exports_leave_three_values(shared, name):
    reader = Reader.of(study := real_study(name))
    for method in ("fused-outliers", "scan"):
        reader.read(fit(study, method, **METHODS[method]))
    assert reader.values_left().min() >= 3
