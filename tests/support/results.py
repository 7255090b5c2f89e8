import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study


@pytest.fixture(scope="session")
def study():
    rng = np.random.default_rng(1)
    total = rng.integers(80, 200, 36)
    rate = np.where(np.arange(36) == 14, 0.6, np.where(np.arange(36) < 18, 0.15, 0.3))
    return make_study(grid_layout(6, 6), cases=rng.binomial(total, rate), total=total)


@pytest.fixture(scope="session")
def assert_same_result():
    """Equal to the last bit, apart from the time taken."""

    def check(found, expected):
        for name in vars(expected).keys() - {"study", "steps", "fit_seconds"}:
            np.testing.assert_equal(getattr(found, name), getattr(expected, name), err_msg=name)
        for one, other in zip(found.steps, expected.steps, strict=True):
            np.testing.assert_equal((one.penalties, one.scores), (other.penalties, other.scores))
            assert one.label == other.label
            assert (list(one.layers), list(one.tables)) == (list(other.layers), list(other.tables))
            for name, values in other.layers.items():
                np.testing.assert_array_equal(one.layers[name], values, strict=True)
            tables = [(step.clusters, step.coefficients, *step.tables.values()) for step in (one, other)]
            for table, original in zip(*tables, strict=True):
                assert (table is None) == (original is None)
                if table is not None:
                    pd.testing.assert_frame_equal(table, original.reset_index(drop=True), check_exact=True)

    return check
