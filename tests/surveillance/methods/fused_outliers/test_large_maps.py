import numpy as np

from benchmarks.uneven_design import Scenario, simulate
from surveillance import fit
from surveillance.methods.fused_outliers import calibrated


def test_a_large_map_gets_the_same_figures_from_fewer_steps(monkeypatch):
    study = simulate(Scenario(areas=300), np.random.default_rng(0)).study
    small = fit(study)
    monkeypatch.setattr(calibrated, "LARGE_MAP", 0)
    large = fit(study)
    assert len(large.steps) < len(small.steps)
    for layer in ("fitted", "estimate_upper", "q_value"):
        np.testing.assert_array_equal(large.layer(layer), small.layer(layer))
