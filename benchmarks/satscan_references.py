"""The analyses that SaTScan ran on public data, as studies and settings for the scan."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.studies import layout_at, make_study
from surveillance.result import Result
from surveillance.study import Study

# folder -> the file of places, the file of counts, and its columns of IDs, periods, cases and people
FILES = {
    "glasgow_respiratory": ("zones.csv", "admissions.csv", "IZ", "year", "observed", "expected"),
    "nm_brain_cancer": ("counties.csv", "strata.csv", "county", "year", "cases", "person_years"),
    "ny_leukemia": ("ny_leukemia.csv", "ny_leukemia.csv", "AREAKEY", None, "cases_floor", "POP8"),
    "ny_student_obesity": (
        "districts.csv",
        "district_periods.csv",
        "district",
        "period",
        "obese",
        "measured",
    ),
    "nyc_covid_weekly": ("areas.csv", "weekly.csv", "modzcta", "week_ending", "cases", "population"),
    "nyc_fever_daily": ("zips.csv", "cases.csv", "zip", "date", "cases", None),
}


@dataclass(frozen=True)
class Reference:
    path: Path

    def __str__(self) -> str:
        return f"{self.path.parents[1].name}, {self.path.stem.removeprefix('satscan_').replace('_', ' ')}"

    @property
    def output(self) -> dict[str, Any]:
        return json.loads(self.path.read_text(encoding="utf-8"))

    @property
    def settings(self) -> dict[str, Any]:
        run = self.output
        return {
            "model": run["model"].removeprefix("space-time "),
            "time": "prospective" if run["analysis"].startswith("prospective") else "retrospective",
            "max_share": run["max_spatial_share"],
            "max_radius": run.get("max_radius_km"),
            "max_periods": run.get("max_temporal_length_periods"),
            "adjust_time": "nonparametric" in run["adjustment"],
            "shape": "ellipse" if run["window"].startswith("elliptic") else "circle",
            "ellipse_penalty": 0.5 * ("medium" in run["window"]),
            "overdispersion": False,
        }

    def study(self) -> Study:
        folder, run = self.path.parents[1], self.output
        places, counts, key, period, cases, people = FILES[folder.name]
        places, table = (
            pd.read_csv(folder / name, dtype={key: str, period: str}) for name in (places, counts)
        )
        places = places.dropna(subset="x_km").sort_values(key)
        if people and people not in table:  # the weekly counts, whose blanks SaTScan was given as zeros
            table = table.merge(places[[key, people]], on=key).fillna({cases: 0})
        table = table[table[key].isin(places[key])].dropna(subset=[cases, people or cases])
        if period:
            table = table[table[period].between(*run["study_period"])]
        table = table.sort_values([key, period or key])

        layout = layout_at(places[["x_km", "y_km"]].to_numpy(), [], [])
        layout = replace(layout, areas=layout.areas.assign(area_id=places[key].to_numpy()))
        columns = {"cases": table[cases], "area": np.searchsorted(places[key], table[key])}
        columns["total" if run["model"] == "bernoulli" else "expected"] = table[people or cases]
        if "covariates" in run["adjustment"]:
            columns["strata"] = table[["age_group", "sex"]].astype("category")
        study = make_study(layout, **columns)
        if not people:
            study = replace(study, about=study.about.changed(cases_only=True))
        return with_periods(study, table[period].to_numpy()) if period else study

    def matches(self, result: Result, number: int = 1) -> bool:
        """Whether a cluster has SaTScan's areas and periods, and its statistic to within 0.001."""
        wanted, found = self.output["clusters"][number - 1], result.clusters().iloc[number - 1]
        members = result.step().tables["cluster_areas"].query("cluster == @number")["area_id"]
        return (
            set(members) == set(wanted["members"])
            and all(found[name] == wanted[name] for name in ("start", "end") if name in wanted)
            and abs(found["statistic"] - wanted["llr_formula"]) < 1e-3
        )


def references(data: Path) -> Iterator[Reference]:
    return map(Reference, sorted(data.glob("*/reference/satscan_*.json")))


def with_periods(study: Study, labels: np.ndarray) -> Study:
    """Give each cell its period. The labels must sort in order of time."""
    names, period = np.unique(labels, return_inverse=True)
    periods = {
        "label": names.astype(str),
        "start": pd.NaT,
        "end": pd.NaT,
        "time": np.arange(len(names), dtype=float),
    }
    return replace(study, cells=study.cells.assign(period=period), periods=pd.DataFrame(periods))
