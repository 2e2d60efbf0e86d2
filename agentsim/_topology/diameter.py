"""The diameter of a strongly connected graph, without searching from every agent where that is dear.

A search to and from a pivot p bounds every agent's eccentricity: ecc(v) ≤ d(v, p) + ecc(p). A few pivots
settle most agents of a long, thin graph. Those left are searched 64 to a machine word, which is quick on
the other kind of graph, whose diameter is small.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers: TypeAlias = NDArray[np.int64]

_SMALL = 500  # up to here, searching from everyone is quicker than importing scipy
_PIVOTS = 24
_BUDGET = 200_000_000  # link visits worth spending on an exact value: about a second
_SEARCH_COST = 8  # of one of scipy's searches, in passes over the links
_BATCH = 4_000_000  # words or distances held at once


def diameter_bounds(agents: int, links: ArrayLike) -> tuple[int, int]:
    """A lower and an upper bound, equal wherever the exact value is cheap."""
    return _bounds(agents, np.asarray(links, dtype=np.int64), 0, _BUDGET)


def exceeding_distance(agents: int, links: ArrayLike, bound: int) -> int | None:
    """A distance between two agents that is above `bound`, or None if there is none. Exact at any cost."""
    lower, _ = _bounds(agents, np.asarray(links, dtype=np.int64), bound, np.inf)
    return lower if lower > bound else None


def _bounds(agents: int, links: Integers, enough: int, budget: float) -> tuple[int, int]:
    """Agents whose eccentricity is known to be at most `enough` are not looked at further."""
    if agents == 1:
        return 0, 0
    if agents <= _SMALL:
        exact = _flood(agents, links, np.arange(agents))
        return exact, exact

    from scipy.sparse import csr_array

    forward = csr_array((np.ones(len(links)), links.T.astype(np.int32)), shape=(agents, agents))
    lower, ceilings = _sweep(forward)
    upper = int(ceilings.max())
    if 0 < enough < lower:
        return lower, upper
    unsettled = np.flatnonzero(ceilings > max(lower, enough))
    flood_cost = lower / 64
    if len(unsettled) * len(links) * min(flood_cost, _SEARCH_COST) > budget:
        return lower, upper
    flooding = flood_cost < _SEARCH_COST
    size = 64 * max(1, _BATCH // len(links)) if flooding else _BATCH // agents
    for start in range(0, len(unsettled), size):
        batch = unsettled[start : start + size]
        lower = max(lower, _flood(agents, links, batch) if flooding else int(_hops(forward, batch).max()))
        if 0 < enough < lower:
            return lower, upper
    return lower, max(lower, enough)


def _sweep(forward: Any) -> tuple[int, Integers]:
    """The longest distance seen from a few pivots, and a ceiling on each agent's eccentricity."""
    agents = forward.shape[0]
    backward = forward.T.tocsr()
    floors, ceilings = np.zeros(agents, np.int64), np.full(agents, agents - 1)
    unused = np.ones(agents, bool)
    pivot = int(np.diff(forward.indptr).argmax())
    lower = 0
    for turn in range(_PIVOTS):
        unused[pivot] = False
        outward, inward = _hops(forward, pivot), _hops(backward, pivot)
        floors = np.maximum(floors, np.maximum(inward, outward.max() - outward))
        ceilings = np.minimum(ceilings, inward + outward.max())
        lower = int(floors.max())
        if ceilings.max() == lower:
            break
        # Remote pivots raise the lower bound, central ones bring the ceilings down.
        pivot = int(np.where(unused, -floors if turn % 2 else ceilings, -agents).argmax())
    return lower, ceilings


def _hops(matrix: Any, sources: ArrayLike) -> Integers:
    from scipy.sparse.csgraph import dijkstra

    return np.asarray(dijkstra(matrix, indices=sources), dtype=np.int64)


def _flood(agents: int, links: Integers, sources: Integers) -> int:
    """The largest eccentricity among `sources`. Each agent holds a bit per source that has reached it."""
    senders, receivers = links[np.argsort(links[:, 1], kind="stable")].T
    starts = np.searchsorted(receivers, np.arange(agents))
    word, bit = np.divmod(np.arange(len(sources)), 64)
    reached = np.zeros((word[-1] + 1, agents), np.uint64)
    reached[word, sources] = np.uint64(1) << bit.astype(np.uint64)
    hops = 0
    while (reached != reached[:, :1]).any():
        reached |= np.bitwise_or.reduceat(reached.take(senders, axis=1), starts, axis=1)
        hops += 1
    return hops
