"""Minimum cuts by Hochbaum's pseudoflow algorithm (Operations Research 56, 2008), highest label first.

Nodes hang in trees whose roots hold all surplus or deficit, so one push moves a whole region's
surplus. Any flow and any forest are a valid start, which is what makes warm starts cheap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

NONE = 2**32 - 1  # indices are unsigned, which spares numba a check for negative ones at every step
OUTSIDE = 2**30  # the label of nodes that are not in play

# For code that allocates nothing. Counting references to its arrays would cost more than a small cut.
in_place: Callable[[Any], Any] = njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]


class Network(NamedTuple):
    """Both arcs of every edge, grouped by tail, with the state that carries over between cuts."""

    start: np.ndarray  # node i has the arcs start[i]:start[i + 1]
    head: np.ndarray
    reverse: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray
    flow: np.ndarray  # flow[reverse[arc]] == -flow[arc]
    excess: np.ndarray
    up: np.ndarray  # the arc to the node's parent, or NONE at a root
    label: np.ndarray
    work: np.ndarray  # scratch rows, so that a small cut allocates nothing


def network_of(size: int, u: np.ndarray, v: np.ndarray, weight: np.ndarray) -> Network:
    arcs, degree = 2 * len(u), np.bincount(u, minlength=size) + np.bincount(v, minlength=size)
    net = Network(
        start=np.append(0, np.cumsum(degree)).astype(np.uint32),
        head=np.empty(arcs, np.uint32),
        reverse=np.empty(arcs, np.uint32),
        weight=np.empty(arcs),
        capacity=np.zeros(arcs),
        flow=np.zeros(arcs),
        excess=np.zeros(size),
        up=np.full(size, NONE, np.uint32),
        label=np.full(size, OUTSIDE, np.uint32),
        work=np.zeros((8, size + 3), np.uint32),
    )
    _lay_arcs(net, u.astype(np.uint32), v.astype(np.uint32), weight.astype(float))
    return net


@in_place
def _lay_arcs(net: Network, u: np.ndarray, v: np.ndarray, weight: np.ndarray) -> None:
    laid = net.work[0]
    for edge in range(len(u)):
        there, back = net.start[u[edge]] + laid[u[edge]], net.start[v[edge]] + laid[v[edge]]
        laid[u[edge]] += 1
        laid[v[edge]] += 1
        net.head[there], net.reverse[there], net.weight[there] = v[edge], back, weight[edge]
        net.head[back], net.reverse[back], net.weight[back] = u[edge], there, weight[edge]


@in_place
def cut(net: Network, nodes: np.ndarray, tolerance: float) -> float:
    """Route surplus to deficits among `nodes`, and return the surplus that cannot get there.

    If that exceeds `tolerance`, the nodes left with the label OUTSIDE are the side that holds it, and
    every arc from them to the others is saturated. The caller sets all labels back to OUTSIDE.
    """
    start, head, reverse, _, capacity, flow, excess, up, label, work = net
    child, sibling, previous, scan = work[0], work[1], work[2], work[3]
    current, queued, bucket, count = work[4], work[5], work[6], work[7]
    surplus = _gather_at_roots(net, nodes)
    if surplus <= tolerance:
        return 0.0
    bucket[: len(nodes) + 3] = NONE
    count[: len(nodes) + 3] = 0
    for node in nodes:
        label[node], current[node], child[node] = 0, start[node], NONE
    count[0] = len(nodes)
    for node in nodes:
        if up[node] != NONE:
            _attach(child, sibling, previous, node, head[up[node]])
        elif excess[node] > 0:
            queued[node], bucket[0] = bucket[0], node

    top = 0
    while top >= 0 and surplus > tolerance:
        root = bucket[top]
        if root == NONE:
            top -= 1
            continue
        bucket[top] = queued[root]
        level = top
        stranded = level > 0 and count[level - 1] == 0  # a gap in the labels: no way down is left

        # Walk the top of the tree for an arc to the level below, raising the nodes that have none.
        node, bridge = root, NONE
        scan[node] = child[node]
        while True:
            if level > 0 and not stranded:
                arc, stop = current[node], start[node + 1]
                while arc < stop and (label[head[arc]] != level - 1 or flow[arc] >= capacity[arc]):
                    arc += 1
                current[node] = arc
                if arc < stop:
                    bridge = arc
                    break
            below = scan[node]
            while below != NONE and label[below] != level and not stranded:
                below = sibling[below]
            if below != NONE:
                scan[node], scan[below] = sibling[below], child[below]
                node = below
                continue
            count[label[node]] -= 1
            if stranded:
                label[node] = OUTSIDE
            else:
                label[node], current[node] = level + 1, start[node]
                count[level + 1] += 1
            if node == root:
                break
            node = head[up[node]]
        if bridge == NONE:
            if not stranded:
                top = level + 1
                queued[root], bucket[top] = bucket[top], root
            continue

        # Hang the tree from the bridge, which turns the path to its old root around.
        arc = bridge
        while True:
            old = up[node]
            if old != NONE:
                _detach(child, sibling, previous, node, head[old])
            up[node] = arc
            _attach(child, sibling, previous, node, head[arc])
            if old == NONE:
                break
            node, arc = head[old], reverse[old]

        # Push the surplus to the new root. Where an arc fills, the rest stays behind as a new tree.
        amount, excess[root] = excess[root], 0.0
        while up[node] != NONE and amount > 0:
            arc = up[node]
            room = capacity[arc] - flow[arc]
            if amount > room:
                excess[node], amount, flow[arc] = amount - room, room, capacity[arc]
                _detach(child, sibling, previous, node, head[arc])
                up[node] = NONE
                queued[node], bucket[label[node]] = bucket[label[node]], node
            else:
                flow[arc] = min(flow[arc] + amount, capacity[arc])
            flow[reverse[arc]] = -flow[arc]
            node = head[arc]
        if amount > 0:
            if excess[node] <= 0:
                surplus -= min(amount, -excess[node])
                if excess[node] + amount > 0:
                    queued[node], bucket[label[node]] = bucket[label[node]], node
            excess[node] += amount
    return surplus


@in_place
def _gather_at_roots(net: Network, nodes: np.ndarray) -> float:
    """Move every excess to its root, leaves first, cutting tree arcs that fill. Returns the surplus."""
    _, head, reverse, _, capacity, flow, excess, up, _, work = net
    waiting = work[0]
    for node in nodes:
        waiting[node] = 0
    for node in nodes:
        if up[node] != NONE:
            waiting[head[up[node]]] += 1
    surplus = 0.0
    for leaf in nodes:
        node = leaf
        while waiting[node] == 0:
            waiting[node] = NONE
            arc = up[node]
            if arc == NONE:
                surplus += max(excess[node], 0.0)
                break
            wanted = flow[arc] + excess[node]
            allowed = min(max(wanted, -capacity[arc]), capacity[arc])
            excess[head[arc]] += allowed - flow[arc]
            excess[node] = wanted - allowed
            flow[arc], flow[reverse[arc]] = allowed, -allowed
            if wanted != allowed:
                up[node] = NONE
                surplus += max(excess[node], 0.0)
            node = head[arc]
            waiting[node] -= 1
    return surplus


@in_place
def _attach(child: np.ndarray, sibling: np.ndarray, previous: np.ndarray, node: int, parent: int) -> None:
    first = child[parent]
    sibling[node], previous[node], child[parent] = first, NONE, node
    if first != NONE:
        previous[first] = node


@in_place
def _detach(child: np.ndarray, sibling: np.ndarray, previous: np.ndarray, node: int, parent: int) -> None:
    before, after = previous[node], sibling[node]
    if before == NONE:
        child[parent] = after
    else:
        sibling[before] = after
    if after != NONE:
        previous[after] = before
