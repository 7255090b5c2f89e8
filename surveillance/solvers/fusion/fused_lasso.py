"""The exact graph fused lasso, by divide-and-conquer minimum cuts (Chambolle and Darbon, 2009).

A set of areas gets its best constant, a cut parts those that want to be higher from the rest, and
each connected part is treated in turn. The edge flows that remain certify the optimum. A later solve
starts from the earlier zones, and only joins those whose order the new problem overturns.
"""

import numpy as np
from numba import njit
from scipy.sparse.csgraph import reverse_cuthill_mckee

from surveillance.graph import Graph
from surveillance.solvers.fusion.min_cut import NONE, OUTSIDE, Network, cut, in_place, network_of

ROUNDING = 1e-14  # of a set's summed magnitudes: a smaller surplus is not a reason to cut
TIE = 1e-12  # of a typical value: neighbours this close are one zone
REPAIR_ROUNDS = 30
FAR_APART = 5000  # in the areas' numbering: about what the processor's cache holds
GUESS_SWEEPS = 20


class FusedLasso:
    """Solves many problems on one graph. Not for use by two threads at once."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._order = self._place = np.arange(graph.size)
        # Where most neighbours lie far apart in memory, renumber the areas.
        if 2 * np.sum(graph.v - graph.u > FAR_APART) > len(graph.u):
            self._order = reverse_cuthill_mckee(graph.adjacency, symmetric_mode=True).astype(np.intp)
            self._place = np.argsort(self._order)
        self._net = network_of(graph.size, self._place[graph.u], self._place[graph.v], graph.weight)
        self._x = np.zeros(graph.size)
        self._penalty = 0.0
        self._zoned = np.zeros(0), np.zeros(0, np.int64)

    def solve(self, a: np.ndarray, r: np.ndarray, penalty: float) -> np.ndarray:
        """Minimise `sum(a x^2 / 2 - r x) + penalty * sum(w |x_u - x_v|)`, for weights `a >= 0`.

        With `r = a * b` the loss is weighted squared error about `b`. Fused areas get identical values.
        """
        a, r = np.asarray(a, float), np.asarray(r, float)
        if not (a.shape == r.shape == self._x.shape and np.isfinite(a + r + penalty).all()):
            raise ValueError("The fused lasso needs one finite weight and target for each area.")
        a, r, penalty = a[self._order], r[self._order], float(penalty)
        if 0 < penalty <= 4 * self._penalty:
            _set_capacities(self._net, self._x, penalty)
        else:  # there are no old zones, or they say little about a much stiffer fit
            give = 1 / np.maximum(a, a.mean() / 20 or 1)
            self._net.up[:], self._x = NONE, r * give
            _guess_flows(self._net, give, self._x, penalty)
        tie = TIE * np.abs(r).sum() / (a.sum() or 1)
        if not _solve(self._net, a, r, self._x, tie, penalty):
            self._x[:] = 0  # one set for each component needs no repair
            _solve(self._net, a, r, self._x, tie, penalty)
        self._penalty = penalty
        return self._x[self._place]

    def zones(self, x: np.ndarray) -> np.ndarray:
        """The zones of `graph.zones(x)`, numbered in another order, quickly enough for inner loops."""
        if not np.array_equal(x, self._zoned[0]):  # each fit is asked about several times
            self._zoned = x.copy(), _number_zones(self._net, x[self._order])[self._place]
        return self._zoned[1]

    def upper_set(self, gain: np.ndarray, penalty: float) -> np.ndarray:
        """The set S that maximises `sum(gain[S]) - penalty * (weight of edges leaving S)`: one cut."""
        net = self._net
        net.flow[:], net.up[:], self._penalty = 0, NONE, 0.0
        np.multiply(net.weight, penalty, out=net.capacity)
        net.excess[:] = gain[self._order]
        tolerance = ROUNDING * np.abs(net.excess).sum()
        surplus = cut(net, np.arange(self.graph.size, dtype=np.uint32), tolerance)
        upper = (net.label == OUTSIDE) & (surplus > tolerance)
        net.label[:] = OUTSIDE
        return upper[self._place]

    def fusing_penalty(self, gain: np.ndarray) -> float:
        """The smallest penalty that leaves each component one zone.

        `gain` is the negative gradient of the loss at that fit, so it sums to 0 in each component. The
        answer is the best ratio of a set's gain to its border, found by Dinkelbach's iteration.
        """
        graph = self.graph
        gain = gain - (np.bincount(graph.components, gain) / np.bincount(graph.components))[graph.components]
        border = graph.adjacency.sum(axis=1)
        penalty = float(np.max(np.abs(gain)[border > 0] / border[border > 0], initial=0))
        while penalty > 0:
            upper = self.upper_set(gain, penalty)
            crossing = graph.weight[upper[graph.u] != upper[graph.v]].sum()
            if crossing == 0 or gain[upper].sum() <= penalty * crossing * (1 + 1e-10):
                break
            penalty = float(gain[upper].sum() / crossing)
        return penalty


@njit(cache=True, error_model="numpy")
def _guess_flows(net: Network, give: np.ndarray, x: np.ndarray, penalty: float) -> None:
    """Over-relaxed descent on the dual. Its rough flows already fill most borders, which spares most cuts."""
    start, head, reverse, weight, capacity, flow, _, _, _, _ = net
    edges, count = np.empty((len(head) // 2, 3), np.uint32), 0
    for node in range(len(x)):
        for arc in range(start[node], start[node + 1]):
            capacity[arc], flow[arc] = penalty * weight[arc], 0.0
            if node < head[arc]:
                edges[count, 0], edges[count, 1], edges[count, 2] = node, head[arc], arc
                count += 1
    for sweep in range(4 * GUESS_SWEEPS):
        for edge in range(sweep % 4, count, 4):  # so that one update seldom waits for the last
            u, v, arc = edges[edge, 0], edges[edge, 1], edges[edge, 2]
            wanted = flow[arc] + 1.7 * (x[u] - x[v]) / (give[u] + give[v])
            allowed = min(max(wanted, -capacity[arc]), capacity[arc])
            x[u] -= (allowed - flow[arc]) * give[u]
            x[v] += (allowed - flow[arc]) * give[v]
            flow[arc] = allowed
    for edge in range(count):
        flow[reverse[edges[edge, 2]]] = -flow[edges[edge, 2]]


@njit(cache=True)
def _set_capacities(net: Network, x: np.ndarray, penalty: float) -> None:
    """Fit the old flows to a new penalty. Arcs between zones stay full, from high to low."""
    start, head, _, weight, capacity, flow, _, _, _, _ = net
    for node in range(len(x)):
        for arc in range(start[node], start[node + 1]):
            limit = capacity[arc] = penalty * weight[arc]
            if x[node] == x[head[arc]]:
                flow[arc] = min(max(flow[arc], -limit), limit)
            else:
                flow[arc] = limit if x[node] > x[head[arc]] else -limit


@njit(cache=True, nogil=True)
def _solve(net: Network, a: np.ndarray, r: np.ndarray, x: np.ndarray, tie: float, penalty: float) -> bool:
    """Solve each zone of `x` alone, then again wherever the flows between zones prove wrong."""
    start, head, _, _, capacity, flow, excess, _, _, _ = net
    size = len(x)
    for node in range(size):
        excess[node] = r[node]
        for arc in range(start[node], start[node + 1]):
            excess[node] -= flow[arc]
    order, seeds, ends = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size + 1, np.uint32)
    scratch, seen = np.empty((3, size + 1), np.uint32), np.zeros(size, np.uint32)
    for node in range(size):
        seeds[node] = node
    pending = size
    for visit in range(1, REPAIR_ROUNDS + 1):
        # A block is a zone, with every zone whose border flow runs against the order of their values.
        filled = blocks = ends[0] = 0
        for seed in seeds[:pending]:
            if seen[seed] == visit:
                continue
            at, seen[seed], order[filled] = filled, visit, seed
            filled += 1
            while at < filled:
                node = order[at]
                at += 1
                for arc in range(start[node], start[node + 1]):
                    other = head[arc]
                    downhill = flow[arc] if x[node] > x[other] else -flow[arc]
                    tied = x[node] == x[other] or abs(x[node] - x[other]) < tie
                    if seen[other] != visit and (tied or downhill < capacity[arc]):
                        seen[other], order[filled] = visit, other
                        filled += 1
            blocks += 1
            ends[blocks] = filled
        for block in range(blocks):
            _divide(net, a, r, x, order[ends[block] : ends[block + 1]], scratch, penalty)
        pending = 0
        for node in order[:filled]:
            for arc in range(start[node], start[node + 1]):
                other = head[arc]
                if x[node] != x[other]:
                    downhill = flow[arc] if x[node] > x[other] else -flow[arc]
                    if downhill < capacity[arc] or abs(x[node] - x[other]) < tie:
                        seeds[pending] = node
                        pending += 1
                        break
        if pending == 0:
            return True
    return False


@in_place
def _divide(
    net: Network,
    a: np.ndarray,
    r: np.ndarray,
    x: np.ndarray,
    nodes: np.ndarray,
    scratch: np.ndarray,
    penalty: float,
) -> None:
    """Solve for `nodes`, holding the flows on their border. Between cuts, `excess` omits `-a x`."""
    start, head, _, _, _, _, excess, _, label, _ = net
    lows, highs, parts = scratch[0], scratch[1], scratch[2]
    lows[0], highs[0], depth = 0, len(nodes), 1
    while depth > 0:
        depth -= 1
        low = lows[depth]
        members = nodes[low : highs[depth]]
        mass = supply = magnitude = 0.0
        for node in members:
            mass += a[node]
            supply += excess[node]
            magnitude += abs(excess[node]) + abs(r[node]) + penalty
        tolerance = ROUNDING * magnitude
        if mass > 0:
            level = supply / mass
        elif abs(supply) > tolerance:  # weightless and pulled one way: the repair will join it to a neighbour
            level = np.inf if supply > 0 else -np.inf
        else:  # weightless and balanced: the level at which it was cut off is as good as any
            level = x[members[0]] if np.isfinite(x[members[0]]) else 0.0
        for node in members:
            x[node] = level
        if len(members) == 1 or not np.isfinite(level):
            continue

        for node in members:
            excess[node] -= a[node] * level
        surplus = cut(net, members, tolerance)
        upper = 0
        for node in members:
            excess[node] += a[node] * level
            upper += label[node] == OUTSIDE
        if surplus <= tolerance or upper == len(members):
            for node in members:
                label[node] = OUTSIDE
            continue

        # Regroup the members into the connected parts of each side, and queue those.
        for node in members:
            label[node] = label[node] == OUTSIDE
        filled = 0
        for seed in members:
            side = label[seed]
            if side == OUTSIDE:
                continue
            at, lows[depth], label[seed], parts[filled] = filled, low + filled, OUTSIDE, seed
            filled += 1
            while at < filled:
                for arc in range(start[parts[at]], start[parts[at] + 1]):
                    if label[head[arc]] == side:
                        label[head[arc]], parts[filled] = OUTSIDE, head[arc]
                        filled += 1
                at += 1
            highs[depth] = low + filled
            depth += 1
        for at in range(filled):
            members[at] = parts[at]


@njit(cache=True)
def _number_zones(net: Network, x: np.ndarray) -> np.ndarray:
    zone, stack, count = np.empty(len(x), np.int64), net.work[0], 0
    zone[:] = NONE
    for seed in range(len(x)):
        if zone[seed] != NONE:
            continue
        zone[seed], stack[0], depth = count, seed, 1
        while depth > 0:
            depth -= 1
            node = stack[depth]
            for arc in range(net.start[node], net.start[node + 1]):
                other = net.head[arc]
                if zone[other] == NONE and x[other] == x[node]:
                    zone[other], stack[depth] = count, other
                    depth += 1
        count += 1
    return zone
