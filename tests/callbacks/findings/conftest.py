from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies import grid_layout, make_study
from callbacks.shell import session
from surveillance.result import Result, Step

SMOOTHING, RATES = (0.5, 1.0, 2.0, 4.0), (0.05, 0.1)


@pytest.fixture(autouse=True)
def in_no_project(monkeypatch):
    monkeypatch.setattr(session, "project_of", lambda study: None)
    monkeypatch.setattr(session, "publishable", lambda study, result, threshold: result)


@pytest.fixture(scope="session")
def study():
    """Six areas in a row: one without data, one suppressed, one tiny and three ordinary."""
    cases, total = np.array([1, 40, 90, 50]), np.array([5, 400, 400, 400])
    made = make_study(grid_layout(1, 6), cases=cases, total=total, area=np.arange(2, 6))
    status = ["no_data", "suppressed_in_source", "ok", "ok", "ok", "ok"]
    return replace(made, areas=made.areas.assign(status=status))


@pytest.fixture(scope="session")
def result(study):
    """Area 5 is excluded. Area 4 is high except at smoothing 1, and area 3 is low at the looser rate."""
    steps = []
    for smoothing, aic, bic in zip(SMOOTHING[::-1], (9, 5, 7, 8), (1, 2, 3, 4), strict=True):
        for rate in RATES:
            layers = {
                "baseline": np.array([0.1, 0.12, 0.14]) + smoothing / 100,
                "flag": np.array([0, -int(rate == 0.1), int(smoothing != 1)]),
                "q_value": np.array([0.9, 0.07, 0.0001]),
            }
            steps.append(Step({"lambda1": smoothing, "fdr": rate}, {"aic": aic, "bic": bic}, layers))
    axes = {"lambda1": "Smoothing", "fdr": "False discovery rate"}
    settings = {"lambda1": None, "fdr": 0.1}
    return Result(
        study, np.array([2, 3, 4]), tuple(steps), 3, axes, ("aic", "bic"), method="made-up", settings=settings
    )
