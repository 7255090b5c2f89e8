import re
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, fit, load_study, machine, memory
from surveillance.analysis import Analysis

AREAS = grid_layout(10, 10).areas[["area_id", "geometry"]]
DAYS = pd.date_range("2023-01-01", periods=400).strftime("%Y-%m-%d")
TABLE = pd.MultiIndex.from_product([AREAS["area_id"], DAYS], names=["area_id", "day"]).to_frame(index=False)
TABLE = TABLE.assign(cases=np.random.default_rng(0).poisson(2, len(TABLE)), people=1000)


def daily(**choices):
    return load_study(AREAS, TABLE, cases="cases", total="people", period="day", **{"every": "day"} | choices)


def allow(monkeypatch, megabytes):
    monkeypatch.setenv("PREVALENS_MAX_MEMORY_MB", str((memory.PROCESS >> 20) + megabytes))


def refusal(study, method=None, **settings):
    with pytest.raises(InputError, match=r"would need about \d+ MB of memory") as caught:
        Analysis.of(study, method, settings)
    return str(caught.value)


@pytest.mark.parametrize(("megabytes", "every"), [(45, "week"), (10, "month")])
def test_every_remedy_of_a_refusal_works(monkeypatch, megabytes, every):
    allow(monkeypatch, megabytes)
    text = refusal(daily())
    assert f"--every {every}" in text
    Analysis.of(daily(every=every))
    first = re.search(r"from (\S+) on", text)[1]
    Analysis.of(daily(where=f"day>={first}"))


def test_only_the_chosen_period_counts(monkeypatch):
    allow(monkeypatch, 2)
    refusal(study := daily(), "glmm")
    Analysis.of(study, "glmm", {"period": DAYS[-1]})


def test_a_long_path_on_a_large_map_is_refused_with_a_shorter_one(monkeypatch):
    study = make_study(grid_layout(100, 100), cases=np.ones(10_000), total=np.full(10_000, 9))
    allow(monkeypatch, 150)
    assert "steps=10" in refusal(study, "fused-lasso", steps=200)
    Analysis.of(study, "fused-lasso", {"steps": 10})


def test_the_estimate_for_many_cells_is_near_what_a_fit_takes():
    area = np.repeat(np.arange(25), 2000)
    strata = pd.DataFrame({"group": pd.Categorical(np.arange(len(area)) % 20)})
    cases = np.random.default_rng(0).binomial(100, 0.2, len(area))
    study = make_study(grid_layout(5, 5), cases=cases, total=0 * area + 100, area=area, strata=strata)
    fit(study, "glmm")  # imports and compiles
    tracemalloc.start()
    fit(study, "glmm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory.Size.of(study).shared - memory.PROCESS < 2 * peak


@pytest.mark.skipif(sys.platform == "win32", reason="it has no control groups")
def test_a_container_s_limit_is_the_computer_s(monkeypatch, tmp_path):
    whole = machine.memory_bytes()
    monkeypatch.setattr(machine, "CONTAINER_LIMITS", [path := tmp_path / "memory.max"])
    path.write_text("max\n")
    assert machine.memory_bytes() >= whole
    path.write_text("1000000\n")
    assert machine.memory_bytes() == 1_000_000
