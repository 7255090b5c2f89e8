"""How much of the default public map has a colour, and how far rounding moves the estimates shown."""

from typing import Any

import numpy as np

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Study, fit, load_study
from surveillance.publish import ExportOptions
from surveillance.publish.outputs import Outputs

_NEW_YORK = ("ny_leukemia", "NY8_bna_utm18.gpkg", "ny_leukemia.csv")
_LIP = ("scotland_lip_cancer", "*.gpkg", "lip_cancer.csv")
# A folder, its boundaries and its table, and how to read them.
MAPS: dict[str, tuple[tuple[str, str, str], dict[str, Any]]] = {
    "Manchester, Reception": (
        ("manchester_child_obesity", "*.geojson", "ncmp_wards.csv"),
        {"cases": "reception_obese", "total": "reception_measured"},
    ),
    "Pennsylvania": (
        ("pa_lung_cancer", "*.geojson", "strata.csv"),
        {"cases": "cases", "total": "population", "covariates": "age,sex,race"},
    ),
    "England, Reception": (
        ("england_child_obesity", "*.zip", "ncmp_wards.csv"),
        {"cases": "reception_obese", "total": "reception_measured"},
    ),
    "Wisconsin, lone mothers": (
        ("wi_blockgroups_2000", "*.zip", "census2000.csv"),
        {"cases": "fhh_child", "total": "households"},
    ),
    "Michigan, by year": (
        ("mi_heart_attack", "*.geojson", "deaths.csv"),
        {"cases": "deaths", "total": "population", "covariates": "age", "period": "year"},
    ),
    "New Mexico, by year": (
        ("nm_brain_cancer", "*.geojson", "county_years.csv"),
        {"cases": "cases", "expected": "expected", "period": "year"},
    ),
    "North Carolina": (("nc_sids", "*.geojson", "nc_sids.csv"), {"cases": "SID74", "total": "BIR74"}),
    "Scotland": (_LIP, {"cases": "cases", "expected": "expected"}),
    "New York": (_NEW_YORK, {"cases": "cases_floor", "total": "POP8"}),
    "New York, merged": (_NEW_YORK, {"cases": "cases_floor", "total": "POP8", "merge_small": True}),
}


def main(quick: bool) -> None:
    print_header(
        "Map",
        "Areas analysed",
        "Counts withheld",
        "Coloured",
        "Approximately",
        "Of those, the right class; within one",
        "Median change to an estimate",
    )
    for name in list(MAPS)[: 2 if quick else None]:
        result = fit(_study(name))
        public, rows = Outputs(result, ExportOptions()), result.rows
        withheld = np.mean(public.release.status[rows] == "withheld")
        frame, layer = public.main.frames[0], result.main_layer
        coloured = np.mean(frame.classes[rows] >= 0)
        rough = frame.looks.get("approximate", np.zeros(len(frame.classes), bool))
        off = np.abs(frame.classes - public.main.scheme.index(result.layer(layer)))[rough]
        error = f"{np.mean(off == 0):.0%}; {np.mean(off <= 1):.0%}" if len(off) else ""
        moved = np.nanmedian(np.abs(public.release.layers["estimate"] / result.layer("estimate") - 1))
        shares = f"{withheld:.0%}", f"{coloured:.1%}", f"{len(off) / len(rows):.1%}"
        print_row([name, f"{len(rows):,}", *shares, error, f"{moved:.1%}"])


def _study(name: str) -> Study:
    (folder, areas, table), choices = MAPS[name]
    return load_study(next((SHARED_DATA / folder).glob(areas)), SHARED_DATA / folder / table, **choices)
