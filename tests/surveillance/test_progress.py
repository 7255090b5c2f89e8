import threading

import numpy as np
import pytest

from benchmarks.uneven_design import Scenario, simulate
from surveillance import fit
from surveillance.methods.fused_outliers import calibrated
from surveillance.progress import meanwhile, tick


def test_work_on_the_side_stops_when_its_job_is_cancelled():
    started, rounds = threading.Event(), []

    def work():
        while len(rounds) < 1000:
            rounds.append(started.set())
            threading.Event().wait(0.01)
            tick(0)

    with pytest.raises(KeyboardInterrupt), meanwhile(work):
        started.wait()
        raise KeyboardInterrupt
    assert 0 < len(rounds) < 1000


def test_an_error_on_the_side_reaches_whoever_waits():
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0) as answer:
        answer()


def test_a_large_map_gets_the_same_figures_on_two_threads(monkeypatch):
    study = simulate(Scenario(areas=300), np.random.default_rng(0)).study
    alone = fit(study)
    monkeypatch.setattr(calibrated, "LARGE_MAP", 0)
    shared = fit(study)
    assert len(shared.steps) < len(alone.steps)
    for layer in ("fitted", "estimate_upper", "q_value"):
        np.testing.assert_array_equal(shared.layer(layer), alone.layer(layer))
