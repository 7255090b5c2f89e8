from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from benchmarks.studies import grid_layout, make_study
from surveillance.result import Result, Step


@pytest.fixture(scope="session")
def counts():
    """A synthetic study on a row of areas, from its cases and totals."""

    def make(cases, total, **columns):
        return make_study(grid_layout(1, len(cases)), cases=np.array(cases), total=np.array(total), **columns)

    return make


@pytest.fixture(scope="session")
def by_hand():
    """A one-step result with the given layers, or fields of Step and Result."""

    def make(study, layers, step=None, **fields):
        layers = {name: np.array(values) for name, values in layers.items()}
        fit = Step(**{"penalties": {}, "scores": {}, "layers": layers} | (step or {}))
        rows = np.flatnonzero(study.observed["crude"].notna())
        return Result(study, rows, (fit,), **{"method": "fused-outliers"} | fields)

    return make


@pytest.fixture(scope="session")
def result():
    """Two zones on a 4 x 6 grid, with three penalties, two outliers, a small count and two gaps."""
    layout = grid_layout(4, 6)
    zone = 1 + (layout.xy[:, 0] > 2)
    total = np.full(24, 400.0)
    cases = np.where(zone == 1, 60, 120) + np.resize([-9, 4, 0, 11, -6], 24)
    cases[[7, 16, 12]], total[12] = (130, 50, 4), 31
    study = make_study(layout, cases=cases, total=total)
    status = ["no_data", *["ok"] * 22, "suppressed_in_source"]
    ids = [f"0{number}" for number in range(9001, 9025)]
    study = replace(study, areas=study.areas.assign(status=status, area_id=ids))
    rows, flag = np.arange(1, 23), np.zeros(24, np.int8)
    flag[[7, 16]] = 1, -1
    steps = []
    for penalty, gap, aic in ((1.0, 0.0751, 141.3), (4.0, 0.0702, 134.9), (16.0, 0.0203, 190.2)):
        baseline = 0.225 + np.where(zone == 1, -gap, gap)
        layers = {
            "baseline": baseline,
            "adjusted": baseline,
            "zone": zone,
            "flag": flag,
            "effect": flag * 1.013,
        }
        layers["fitted"] = np.where(flag, cases / total, baseline)
        table = pd.DataFrame(
            [["poverty", 0.21234, 0.05, 0.11, 0.31]], columns=["term", "estimate", "se", "lower", "upper"]
        )
        scores = {"log_likelihood": 4 - aic / 2, "df": 4, "aic": aic, "bic": aic + 4.4}
        steps.append(
            Step({"lambda1": penalty}, scores, {k: v[rows] for k, v in layers.items()}, coefficients=table)
        )
    axes = {"lambda1": "Smoothing (lambda1)"}
    return Result(
        study, rows, tuple(steps), 1, axes, ("aic", "bic"), method="fused-outliers", settings={"seed": 0}
    )


@pytest.fixture
def small_pictures(monkeypatch):
    """For tests that read only the report's words."""
    monkeypatch.setattr(
        "surveillance.publish.report.plots.diagnostic_plots", lambda *_: Figure(figsize=(1, 1))
    )
    monkeypatch.setattr("surveillance.publish.report.document.DPI", 20)
