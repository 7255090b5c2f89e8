import numpy as np
import pytest

from surveillance.methods.trends.fields import Shapes


@pytest.mark.parametrize("time", [[0.0, 1, 2, 4, 5, 6, 9], [0.0, 1]])
def test_shapes_are_orthonormal_and_bend_more_and_more(time):
    shapes = Shapes.of(np.array(time), np.arange(len(time)) + 1.0)
    assert shapes.sizes(shapes.values.T) == pytest.approx(np.eye(len(time)), abs=1e-12)
    assert (np.diff(np.sign(shapes.values), axis=0) != 0).sum(axis=0).tolist() == list(range(len(time)))
    assert np.corrcoef(shapes.values[:, 1], time)[0, 1] == pytest.approx(1)
