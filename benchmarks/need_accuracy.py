"""Actual rates, people affected and ranks, against the truth behind Hamilton County's simulated records."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import fit, load_study
from surveillance.wording import Shown

FOLDER = SHARED_DATA / "hamilton_ohio"
COVARIATES = (("age_group", "sex", "race", "payer"), ("race", "payer"), ("age_group", "payer"), ())
ABOVE = 20  # per cent


def hamilton(covariates: Sequence[str]) -> pd.DataFrame:
    """Each tract's figures, beside its `children`, `true_cases` and `true_rate`."""
    study = load_study(
        FOLDER / "tracts_2010.geojson",
        FOLDER / "synthetic_patients.csv",
        outcome="obese",
        covariates=list(covariates),
        population=FOLDER / "synthetic_population.csv",
    )
    result, truth = fit(study), pd.read_csv(FOLDER / "synthetic_truth.csv", dtype={"tract": str})
    table = result.areas().assign(chance_above=Shown.of(result, above=ABOVE).layer("chance_above"))
    table = table.merge(truth, left_on="area_id", right_on="tract")
    return table.assign(true_rate=table["true_cases"] / table["children"])


def covered(table: pd.DataFrame, name: str, truth: pd.Series) -> float:
    return float(truth.between(table[f"{name}_lower"], table[f"{name}_upper"]).mean())


def main(quick: bool = False) -> None:
    print("Targets: the rates' intervals cover 93% to 97%, and the people affected add up to within 3%.")
    print_header(
        "Adjusted for",
        "Rates covered",
        "Ranks covered",
        "People affected, over the truth",
        f"Tracts above {ABOVE}%: sum of chances (true)",
        "RMSE in points: actual (crude)",
    )
    for covariates in COVARIATES[:1] if quick else COVARIATES:
        table = hamilton(covariates)
        rate = table["true_rate"]
        errors = [100 * np.sqrt(np.mean((table[name] - rate) ** 2)) for name in ("fitted", "crude")]
        print_row(
            [
                ", ".join(covariates) or "Nothing",
                f"{covered(table, 'fitted', rate):.1%}",
                f"{covered(table, 'rank', rate.rank(ascending=False)):.1%}",
                f"{table['affected'].sum() / table['true_cases'].sum():.3f}",
                f"{table['chance_above'].sum():.0f} ({(rate > ABOVE / 100).sum()})",
                f"{errors[0]:.2f} ({errors[1]:.2f})",
            ]
        )
