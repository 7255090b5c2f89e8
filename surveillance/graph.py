"""The neighbour graph: weighted undirected edges between areas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges `u[e] < v[e]`, sorted, between areas `0..size-1`. Build one with a named constructor."""

    size: int
    u: np.ndarray
    v: np.ndarray
    weight: np.ndarray

    @classmethod
    def from_pairs(cls, size: int, u: np.ndarray, v: np.ndarray) -> Graph:
        """Unit weights; direction, repeats and self-pairs are dropped."""
        u, v = np.asarray(u, np.int64), np.asarray(v, np.int64)
        keys = np.sort((np.minimum(u, v) * size + np.maximum(u, v))[u != v])
        keys = keys[np.diff(keys, prepend=-1) > 0]  # np.unique hashes, which takes many times as long
        return cls(size, keys // size, keys % size, np.ones(len(keys)))

    @classmethod
    def nearest(cls, points: np.ndarray, count: int) -> Graph:
        """Join each area to its `count` nearest centroids."""
        size = len(points)
        found = min(count + 1, size)
        others = KDTree(points).query(points, k=found)[1].reshape(size, found)
        return cls.from_pairs(size, np.repeat(np.arange(size), found), others.ravel())

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of edge weights."""
        upper = sparse.coo_array((self.weight, (self.u, self.v)), shape=(self.size, self.size))
        return (upper + upper.T).tocsr()

    @cached_property
    def degree(self) -> np.ndarray:
        return np.bincount(np.concatenate([self.u, self.v]), minlength=self.size)

    @cached_property
    def components(self) -> np.ndarray:
        """The connected component of each area, numbered from 0."""
        return self.parts(np.ones(len(self.u), bool))

    def parts(self, kept: np.ndarray) -> np.ndarray:
        """Number the connected parts that remain when only the `kept` edges do."""
        edges = (np.ones(np.count_nonzero(kept), np.int8), (self.u[kept], self.v[kept]))
        return connected_components(sparse.csr_array(edges, shape=(self.size, self.size)), directed=False)[1]

    def zones(self, values: np.ndarray) -> np.ndarray:
        """Number the connected sets of areas that share exactly one value."""
        return self.parts(values[self.u] == values[self.v])

    def subgraph(self, rows: np.ndarray) -> Graph:
        """The graph among the ascending `rows`, renumbered."""
        position = np.full(self.size, -1)
        position[rows] = np.arange(len(rows))
        u, v = position[self.u], position[self.v]
        kept = (u >= 0) & (v >= 0)
        return Graph(len(rows), u[kept], v[kept], self.weight[kept])

    def linked(self, points: np.ndarray) -> Graph:
        """Join every island, or detached group of areas, to its nearest area until all connect."""
        graph = self
        while graph.components.max(initial=0) > 0:
            u, v = _shortest_bridges(graph.components, points)
            graph = Graph.from_pairs(self.size, np.append(graph.u, u), np.append(graph.v, v))
        return graph

    def loosened(self, points: np.ndarray, tile: int, every: int) -> Graph:
        """Cut the map into compact tiles of at most `tile` areas, and keep one in `every` edge between them.

        Factoring a map's matrix costs more than in proportion to its size, but factoring this one's does not.
        """
        label, waiting = np.zeros(self.size, np.int64), [np.arange(self.size)]
        while waiting:
            rows = waiting.pop()
            if len(rows) <= tile:
                label[rows] = rows[0]
            else:
                along = points[rows, np.ptp(points[rows], axis=0).argmax()]
                waiting += np.array_split(rows[np.argsort(along, kind="stable")], 2)
        kept = label[self.u] == label[self.v]
        kept[np.flatnonzero(~kept)[::every]] = True
        return Graph(self.size, self.u[kept], self.v[kept], self.weight[kept])

    def by_inverse_distance(self, points: np.ndarray) -> Graph:
        """Weight edges by inverse great-circle distance, scaled to a mean of 1."""
        chord = np.linalg.norm(points[self.u] - points[self.v], axis=1)
        distance = np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
        if not distance.any():
            return self
        # Coincident centroids, such as a ring around a town, would otherwise take all the weight.
        weight = 1 / np.maximum(distance, np.median(distance[distance > 0]) / 20)
        return Graph(self.size, self.u, self.v, weight / weight.mean())


def on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points in km from the Earth's centre: straight lines between them rank as great circles do."""
    lon, lat = np.radians(lon), np.radians(lat)
    return EARTH_RADIUS_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def _shortest_bridges(component: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest edge out of each component but the largest."""
    sources = np.flatnonzero(component != np.bincount(component).argmax())
    distance, target = np.full(len(sources), np.inf), np.zeros(len(sources), np.int64)
    # Two labels differ in some bit, so searching across each bit reaches every other component.
    for bit in range(int(component.max()).bit_length()):
        side = (component >> bit) & 1
        for here in (0, 1):
            asking, others = np.flatnonzero(side[sources] == here), np.flatnonzero(side != here)
            gap, nearest = KDTree(points[others]).query(points[sources[asking]])
            closer = gap < distance[asking]
            distance[asking[closer]], target[asking[closer]] = gap[closer], others[nearest[closer]]
    order = np.lexsort((distance, component[sources]))
    best = order[np.unique(component[sources][order], return_index=True)[1]]
    return sources[best], target[best]
