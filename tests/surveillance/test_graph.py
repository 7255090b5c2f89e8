import numpy as np
import pytest
from pyproj import Geod
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from surveillance.graph import Graph, on_sphere


@pytest.mark.parametrize("seed", range(5))
def test_linking_lone_areas_gives_the_minimum_spanning_tree(seed):
    points = np.random.default_rng(seed).normal(size=(40, 3))
    graph, distance = Graph.from_pairs(40, [], []).linked(points), cdist(points, points)
    assert distance[graph.u, graph.v].sum() == pytest.approx(minimum_spanning_tree(distance).sum())


def test_inverse_distance_weights_follow_great_circles_across_the_antimeridian():
    lon, lat = np.array([179.0, -179.5, -170.0, 172.0]), np.array([52.0, 51.5, 60.0, 53.0])
    graph = Graph.nearest(on_sphere(lon, lat), 1).by_inverse_distance(on_sphere(lon, lat))
    assert list(zip(graph.u, graph.v, strict=True)) == [(0, 1), (0, 3), (1, 2)]
    inverse = 1 / Geod(ellps="sphere").inv(lon[graph.u], lat[graph.u], lon[graph.v], lat[graph.v])[2]
    np.testing.assert_allclose(graph.weight, inverse / inverse.mean())
