"""Which areas to join: as many groups as can be found, each connected, compact and large enough."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import dist

import numpy as np
import pandas as pd

from surveillance.graph import Graph, on_sphere
from surveillance.study import Study

ROUNDING = 1e-9
MOST_SWEEPS = 16
AREAS_SWEPT = 20_000  # over all sweeps, which bounds the time on a large map


@dataclass(frozen=True, eq=False)
class Needs:
    """Areas x the counts that must each reach `fewest`, and what is expected of them."""

    counts: np.ndarray
    expected: np.ndarray
    fewest: float

    def is_small(self, counts: np.ndarray) -> np.ndarray:
        return (counts > ROUNDING) & (counts < self.fewest - ROUNDING)

    def falls_short(self, counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """A zero is safe to show. But leaving out the zeros of chance would raise every other rate."""
        return (self.is_small(counts) | ((counts <= ROUNDING) & self.is_small(expected))).any(axis=-1)


def find_groups(study: Study, free: np.ndarray, needs: Needs) -> np.ndarray:
    """For each area, one member of its group. Only `free` areas are joined, and only within a region."""
    group, areas, rook = np.arange(len(free)), study.areas, study.edges["rook"].to_numpy(bool)
    region = pd.factorize(areas["region"])[0] if "region" in areas else np.zeros(len(free), int)
    u, v = study.edges["u"].to_numpy(), study.edges["v"].to_numpy()
    borders, touching = Graph.from_pairs(len(free), u[rook], v[rook]), Graph.from_pairs(len(free), u, v)
    xy, points = areas[["x_km", "y_km"]].to_numpy(float), on_sphere(*areas[["lon", "lat"]].to_numpy(float).T)
    sweeps = int(np.clip(AREAS_SWEPT // len(free), 1, MOST_SWEEPS))
    for code in np.unique(region[free]):
        rows = np.flatnonzero(free & (region == code))
        if not needs.is_small(needs.counts[rows]).any():
            continue
        # A count that is small for the whole region stays so, and must not draw everything into one group.
        mendable = needs.counts[rows].sum(axis=0) >= needs.fewest - ROUNDING
        if not mendable.any() or (study.kind == "binomial" and not all(map(np.any, np.split(mendable, 2)))):
            group[rows] = rows[0]
            continue
        own = replace(
            needs, counts=needs.counts[rows][:, mendable], expected=needs.expected[rows][:, mendable]
        )
        # Corners, and then gaps such as straits, are crossed only by groups that have no other way.
        corners = touching.subgraph(rows)
        graphs = borders.subgraph(rows), corners, corners.linked(points[rows])
        tries = (_grown(own, xy[rows], graphs, order) for order in _sweeps(xy[rows], sweeps))
        group[rows] = rows[max(tries, key=lambda found: _merit(found, xy[rows]))]
    return group


def _sweeps(xy: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Orders that cross the map from one side, and so leave few areas stranded between finished groups."""
    for angle in np.arange(count) * 2 * np.pi / count:
        yield np.argsort(xy @ [np.cos(angle), np.sin(angle)], kind="stable")


def _merit(group: np.ndarray, xy: np.ndarray) -> tuple[int, float]:
    centres = pd.DataFrame(xy).groupby(group).transform("mean").to_numpy()
    return len(np.unique(group)), -float(np.sum((xy - centres) ** 2))


def _grown(needs: Needs, xy: np.ndarray, graphs: tuple[Graph, ...], order: np.ndarray) -> np.ndarray:
    """Each group that falls short takes in neighbours until it does not: those that fall short first."""
    counts, expected, centre = needs.counts.copy(), needs.expected.copy(), xy.tolist()
    short, group = needs.falls_short(counts, expected), np.arange(len(xy))
    members = [[area] for area in group]
    held = (counts.min(axis=1) / needs.fewest).tolist()
    for graph in graphs:
        if not short.any():
            break
        neighbours: list[set[int]] = [set() for _ in group]
        for u, v in zip(group[graph.u].tolist(), group[graph.v].tolist(), strict=True):
            if u != v:
                neighbours[u].add(v)
                neighbours[v].add(u)
        for seed in order.tolist():
            while short[seed] and neighbours[seed]:
                # Cases beyond what a group needs are lost to the next, so they count as distance.
                *_, other = min(
                    (
                        not short[each],
                        dist(centre[seed], centre[each]) * max(held[seed] + held[each], 1) ** 2,
                        each,
                    )
                    for each in neighbours[seed]
                )
                share = len(members[other]) / (len(members[seed]) + len(members[other]))
                centre[seed] = [a + share * (b - a) for a, b in zip(centre[seed], centre[other], strict=True)]
                counts[seed] += counts[other]
                expected[seed] += expected[other]
                short[seed], short[other] = needs.falls_short(counts[seed], expected[seed]), False
                held[seed], group[members[other]] = counts[seed].min() / needs.fewest, seed
                members[seed] += members[other]
                for each in neighbours[other]:
                    neighbours[each] = neighbours[each] - {other} | {seed}
                neighbours[seed] = (neighbours[seed] | neighbours[other]) - {seed, other}
    return group
