"""What an agent can tell of its in-neighbours' estimates from the mass that they sent."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentsim._consensus.pushsum import RunningSums, Share
from agentsim._types import Array


class Sighting(NamedTuple):
    """Neighbour j's estimate was within `slack[j]` of `centres[j]` when it sent `shares[j]`."""

    shares: Sequence[Share]
    centres: Array
    slack: Sequence[float]


class Direct:
    """A plain share is the sender's estimate times a weight."""

    def see(self, shares: Sequence[Share | None], fresh: list[int], gains: Array) -> Sighting:
        centres = gains / gains[:, -1:] if fresh else gains
        return Sighting([share for share in shares if share], centres, [0.0] * len(fresh))


class Blurred:
    """A gain from running sums blends the sender's estimates over the rounds that it spans.

    Each of those is no further from the last than the sender's estimate has travelled since.
    So the blend is no further from it than the mean of those paths, weighted as in the blend.
    """

    def __init__(self, sums: RunningSums) -> None:
        self._last = list(map(Share, sums.absorbed[:, -1:].copy(), sums.numbers))  # only the weights matter
        self._before = [Share(sums.sums, -1)] * len(self._last)  # what preceded each link's last gain
        self._centres = np.zeros_like(sums.absorbed)

    def see(self, shares: Sequence[Share | None], fresh: list[int], gains: Array) -> Sighting:
        weights = gains[:, -1].tolist() if fresh else []
        if len(fresh) == len(shares) and weights and min(weights) > 0:
            self._centres = gains / gains[:, -1:]
            self._before, self._last = self._last, list(shares)  # type: ignore[arg-type]
        else:
            for row, j in enumerate(fresh):
                if weights[row] > 0:  # else the sender held its share back
                    self._centres[j] = gains[row] / weights[row]
                    self._before[j] = self._last[j]
                self._last[j] = shares[j]  # type: ignore[assignment]
        return Sighting(self._last, self._centres, list(map(_slack, self._before, self._last)))


def _slack(before: Share, last: Share) -> float:
    span = last.number - before.number
    if span > last.round + 1:  # the gain includes shares of an earlier consensus, which no path bounds
        return math.inf
    if span == 1:
        return 0.0
    weight = last.mass.item(-1) - before.mass.item(-1)
    return max(0.0, last.length - (last.moment - before.moment) / weight)
