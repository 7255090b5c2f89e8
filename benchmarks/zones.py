"""How well the adaptive ridge and the fused lasso recover piecewise constant signals on the Utrecht graph."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.reference_maps import read_table, reference_layout
from benchmarks.scoring import mean_and_error, print_header, print_row, rmse
from benchmarks.studies import make_study
from surveillance.analysis import fit
from surveillance.graph import Graph

FOLDER, SEED = "utrecht_overweight", 2022
DEFAULT, PAPER, KNOWN = "none (default)", "none, noise=1 (the paper)", "given"
# The leading characters of a neighbourhood's code name its municipality and its district.
DESIGNS = [
    ("municipalities", 6, 0.5),
    ("municipalities", 6, 0.25),
    ("municipalities", 6, 1),
    ("districts", 8, 0.5),
]


def main(quick: bool = False) -> None:
    ids = read_table(FOLDER, "overweight.csv").query("has_polygon == 1").index
    layout = reference_layout(FOLDER, ids, rook=True)
    graph = Graph.from_pairs(len(ids), layout.edges["u"], layout.edges["v"])
    rng, rows = np.random.default_rng(SEED), []
    for number, (zones, digits, noise) in enumerate(DESIGNS[: 1 if quick else None]):
        member = pd.factorize(ids.str[:digits])[0]
        for _ in range(2 if quick else 5 if number else 10):
            signal = rng.poisson(10, member.max() + 1)[member].astype(float)
            value, truth = rng.normal(signal, noise), graph.zones(signal)
            for errors in (DEFAULT,) if number else (DEFAULT, PAPER, KNOWN):
                precision = np.full(len(ids), noise**-2.0) if errors == KNOWN else None
                study = make_study(layout, value=value, precision=precision)
                for method in ("adaptive-ridge", "fused-lasso"):
                    result = fit(study, method, islands="keep", noise=1 if errors == PAPER else None)
                    for criterion in ("aic", "bic") if errors == KNOWN else ("aic",):
                        layers = result.step(int(result.path()[criterion].argmin())).layers
                        case = (f"{zones}, {noise}", errors, method, criterion.upper())
                        misses = [rmse(layers[name], signal) for name in ("baseline", "fitted")]
                        rand = adjusted_rand_score(truth, layers["zone"])
                        rows.append((case, rand, layers["zone"].max(), truth.max() + 1, *misses))

    print(f"Synthetic Poisson(10) levels on the Utrecht rook graph ({len(ids):,} areas), with normal noise.")
    print("Touching zones of equal level count as one. Means ± their Monte Carlo standard error.")
    print("Target: at noise 0.5, an index of 0.85 or more for the ridge, with fewer zones than the lasso.")
    print_header(
        "Zones, noise",
        "Standard errors",
        "Method",
        "Criterion",
        "Maps",
        "Adjusted Rand",
        "Zones (true)",
        "RMSE of baseline",
        "Of fitted",
    )
    table = pd.DataFrame(rows, columns=["case", "rand", "zones", "true", "baseline", "fitted"])
    for case, maps in table.groupby("case", sort=False):
        zones = f"{maps.zones.mean():.0f} ({maps.true.mean():.0f})"
        misses = map(mean_and_error, (maps.baseline, maps.fitted))
        print_row([*case, len(maps), mean_and_error(maps.rand), zones, *misses])
