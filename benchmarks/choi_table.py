"""Table 1 of Choi and others, under the published rule with 3, 5 or 7 nearest neighbours chosen by BIC."""

import numpy as np

from benchmarks.paper_design import ALPHA, simulate
from benchmarks.scoring import mcc, mean_and_error, print_header, print_row, rmse
from surveillance import fit

SHARES = (0, 0.05, 0.1, 0.15)
# (areas, patients in each): the paper's prevalence RMSE at each share of outliers
PAPER = {
    (20, 50): (0.053, 0.053, 0.055, 0.055),
    (20, 100): (0.040, 0.040, 0.040, 0.041),
    (40, 50): (0.043, 0.044, 0.045, 0.046),
    (40, 100): (0.033, 0.034, 0.034, 0.034),
}


def main(quick: bool = False) -> None:
    replicates = 2 if quick else 200
    print(f"{replicates} maps a row. Targets: RMSE at most 0.003 above the paper's; MCC at least 0.90.")
    print_header("Areas", "Patients", "Outliers", "Bias a1", "Bias a2", "Prevalence RMSE", "Paper", "MCC")
    for (areas, patients), published in PAPER.items():
        for share, paper in zip(SHARES, published, strict=True):
            rng, rows = np.random.default_rng([areas, patients, round(100 * share)]), []
            for _ in range(replicates):
                truth = simulate(areas, patients, share, rng)
                result = fit(truth.study, rule="published", neighbours="knn")
                bias = result.coefficients()["estimate"] - ALPHA
                error = rmse(result.layer("fitted"), truth.prevalence)
                rows.append([*bias, error, mcc(result.layer("flag") != 0, truth.gamma != 0)])
            *means, correlation = map(mean_and_error, np.transpose(rows))
            print_row([areas, patients, f"{share:.0%}", *means, f"{paper:.3f}", correlation if share else ""])
