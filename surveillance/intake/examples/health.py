"""Two more indicators for Wrenfield County, which make its study a small project."""

import numpy as np
import pandas as pd
from scipy.special import expit

from surveillance.indicator import Indicator
from surveillance.intake.examples.county import SEED, TOWNS, County

TITLE = "Child health in Wrenfield County (synthetic)"
INDICATORS = {
    "asthma": Indicator(title="Childhood asthma (synthetic)", better="lower"),
    "check_up": Indicator(title="Check-up in the last year (synthetic)", better="higher"),
}
PROJECT_FILE = f"""\
title = "{TITLE}"
areas = "county.geojson"

[[indicator]]
title = "Childhood obesity (synthetic)"
data = "county_counts.csv"
cases = "obese"
total = "measured"
better = "lower"
""" + "".join(
    f"""
[[indicator]]
title = "{indicator.title}"
data = "county_health.csv"
cases = "{column}"
total = "children"
better = "{indicator.better}"
"""
    for column, indicator in INDICATORS.items()
)


def health_table(county: County) -> pd.DataFrame:
    """Asthma follows hardship and the port. Check-ups are fewer with hardship, and far from any town."""
    rng, children = np.random.default_rng([SEED, 1]), np.bincount(county.patients["GEOID"].cat.codes)
    hardship = county.areas["hardship"].to_numpy() - county.areas["hardship"].mean()
    km = np.linalg.norm(county.xy_km[:, None] - np.array(list(TOWNS.values()))[:, :2], axis=2)
    log_odds = {
        "asthma": -2.2 + 0.015 * hardship + 0.5 * np.exp(-(km[:, 0] ** 2) / 30),
        "check_up": 1.3 - 0.015 * hardship - 0.07 * km.min(axis=1),
    }
    counts = {name: rng.binomial(children, expit(level)) for name, level in log_odds.items()}
    return pd.DataFrame({"GEOID": county.areas["GEOID"], "children": children} | counts)
