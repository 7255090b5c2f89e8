"""What every smoother must survive, and the symmetries that it must respect."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.errors import InputError
from surveillance.inference.diagnostics import diagnose

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PATHS = ("adaptive-ridge", "fused-lasso")


@pytest.fixture(params=[*PATHS, "glmm", "bym", "empirical-bayes"])
def method(request):
    return request.param


def run(study, method, **settings):
    result = fit(study, method, **settings, **({"steps": 8} if method in PATHS else {}))
    for step in result.steps:
        for name in {"baseline", "adjusted", "fitted", "lower", "upper", "exceedance"} & set(step.layers):
            assert np.isfinite(step.layers[name]).all(), name
        assert np.isfinite([value for name, value in step.scores.items() if name != "gcv"]).all()
    found = diagnose(result)
    assert np.isfinite(found.areas.to_numpy()).all() and np.isfinite(found.funnel.to_numpy()).all()
    json.dumps([found.summary, result.details], allow_nan=False)
    return result


@pytest.mark.parametrize("covariate", [False, True])
@pytest.mark.parametrize("size", ["total", "expected"])
def test_empty_full_fractional_and_detached_areas(method, size, covariate):
    rng, layout = np.random.default_rng(0), grid_layout(5, 5)
    total = rng.integers(5, 80, 25).astype(float)
    cases = total * rng.uniform(0.1, 0.4, 25)
    cases[[0, 7, 20, 21, 22, 23, 24]], cases[[4, 12]], total[7] = 0, total[[4, 12]], 0
    strata = pd.DataFrame({"x": rng.normal(size=25)}) if covariate else None
    study = make_study(layout, cases=cases, strata=strata, **{size: total})
    # Two islands, of 0% and 100%, and a detached row without a case.
    edges = study.edges.query("u not in (0, 4) and v != 4 and (u >= 20 or v < 20)")
    result = run(replace(study, edges=edges), method, islands="keep")
    assert result.status()[7] == "no_data"
    fitted = result.layer("fitted")
    assert np.nanmin(fitted) >= 0 and (size == "expected" or np.nanmax(fitted) <= 1)
    assert fitted[0] < np.nanmedian(fitted) < fitted[4]
    assert not ((fitted < result.layer("lower")) | (fitted > result.layer("upper"))).any()


@pytest.mark.parametrize(("kind", "size"), [("binomial", 1e13), ("poisson", 5e9)])
def test_huge_counts_leave_nothing_to_smooth(halves, method, kind, size):
    result = run(halves(kind, side=4, size=size), method)
    assert result.layer("fitted") == pytest.approx(result.layer("crude"), rel=1e-3)


def test_two_areas_without_a_border(method):
    study = make_study(grid_layout(1, 2), cases=np.array([3, 30]), total=np.array([50, 60]))
    fitted = run(replace(study, edges=study.edges[:0]), method, islands="keep").layer("fitted")
    assert fitted[0] < fitted[1]


def test_a_constant_map_stays_constant(method):
    assert run(make_study(grid_layout(3, 3), value=np.full(9, 0.7)), method).layer("fitted") == pytest.approx(
        0.7
    )


def test_a_map_without_cases_is_fitted_or_refused_by_name(method):
    study = make_study(grid_layout(3, 3), cases=np.zeros(9), total=np.full(9, 40))
    if method in ("glmm", "bym"):
        with pytest.raises(InputError, match="Nobody in the analysed areas is a case"):
            fit(study, method)
    else:
        assert run(study, method).layer("fitted") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e7, 0), (1, 1e6)])
def test_the_units_of_values_do_not_matter(halves, method, factor, shift):
    value = halves("gaussian", side=4, covariates=False).observed.crude.to_numpy()
    plain, changed = (
        run(make_study(grid_layout(4, 4), value=x), method) for x in (value, factor * value + shift)
    )
    assert (changed.layer("fitted") - shift) / factor == pytest.approx(plain.layer("fitted"), abs=2e-3)


def test_unequal_weights_count_as_the_effective_sample(halves, method):
    small = halves("binomial", side=4)
    weighted = replace(small, cells=small.cells.assign(**(small.cells.iloc[:, 1:] * 3)))
    weighted.cells["squared_weights"] *= 3
    assert run(weighted, method).layer("fitted") == pytest.approx(
        run(small, method).layer("fitted"), abs=1e-4
    )


def test_a_diagonal_precision_matrix_equals_standard_errors(halves, method):
    study = halves("correlated", side=4)
    matrix = replace(study, precision=sparse.diags_array(study.n, format="csr"))
    errors = replace(study, precision=None)
    assert run(matrix, method).layer("fitted") == pytest.approx(run(errors, method).layer("fitted"), abs=1e-3)


def test_the_noise_of_patient_values_comes_from_within_their_areas(method):
    rng, area = np.random.default_rng(0), np.repeat(np.arange(16), 60)
    age = rng.uniform(2, 19, len(area))
    value = rng.normal(15 + 0.5 * age + 3 * (area % 4), 2)
    result = run(
        make_study(grid_layout(4, 4), value=value, area=area, strata=pd.DataFrame({"age": age})), method
    )
    assert result.details["noise_sd"] == pytest.approx(2, rel=0.06)


def test_the_borders_of_small_zones_are_not_taken_for_noise():
    rng, layout = np.random.default_rng(0), grid_layout(30, 30)
    zone = (layout.xy // 3).astype(int)
    value = rng.normal(rng.normal(0, 10, (10, 10))[zone[:, 0], zone[:, 1]], 0.5)
    result = fit(make_study(layout, value=value), "empirical-bayes", neighbours="rook")
    assert result.details["noise_sd"] == pytest.approx(0.5, rel=0.15)
