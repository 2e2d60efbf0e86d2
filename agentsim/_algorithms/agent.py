"""What an algorithm is given: one agent's functions, neighbours and ways to talk."""

from collections.abc import Coroutine, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agentsim._consensus import Consensus, Schedule, checked_norm
from agentsim._runtime import Node
from agentsim._types import Array


@dataclass(frozen=True)
class Shared:
    """The parameters that all agents know."""

    count: int
    dimension: int
    iterations: int
    diameter_bound: int
    eta: Schedule
    max_rounds: int
    seed: int


class Agent:
    """One agent's view of a run. The simulator makes these; an algorithm is `async def name(agent)`.

    `average`, `mix` and `exchange` are collective: every agent must make the same calls in the same order.
    """

    index: int
    """This agent's number, from 0."""
    count: int
    """How many agents there are."""
    dimension: int
    in_neighbours: tuple[int, ...]
    out_neighbours: tuple[int, ...]
    f: Any
    """f_i, with `f(x)`, `f.prox(x, tau)` and, where they exist, `f.gradient(x)` and `f.subgradient(x)`."""
    g: Any
    """g_i, with `g(x)`, `g.prox(x, tau)` and, where it exists, `g.subgradient(x)`."""

    def __init__(self, node: Node, shared: Shared, f: Any, g: Any) -> None:
        self.index, self.count, self.dimension = node.index, shared.count, shared.dimension
        self.in_neighbours, self.out_neighbours = tuple(node.senders), tuple(node.receivers)
        self.f, self.g = f, g
        self._node = node
        self._shared = shared
        self._consensus = Consensus(node, shared.diameter_bound, shared.max_rounds)

    @cached_property
    def rng(self) -> np.random.Generator:
        """This agent's own random stream, fixed by the run's seed."""
        return np.random.default_rng(np.random.SeedSequence(self._shared.seed, spawn_key=[self.index]))

    def iterations(self) -> Iterator[int]:
        """k = 1, 2, … up to `algorithm.iterations`. Messages and compute time are charged to k."""
        return self._node.iterations(self._shared.iterations)

    def report(self, y: ArrayLike, *, average_of: ArrayLike | None = None) -> None:
        """Record this iteration's estimate; before the loop, the start.

        If y estimates the agents' mean of some z, pass z as `average_of` to have the error measured.
        """
        y = np.array(y, dtype=float)
        if y.shape != (self.dimension,):
            raise ValueError(f"it reported shape {y.shape}, where the problem has ({self.dimension},)")
        checked_norm(y, "its estimate")
        self._node.report(y)
        if average_of is not None:
            self._node.report_average(np.array(average_of, dtype=float), y, None, step=0)

    async def average(
        self, z: ArrayLike, eta: float | None = None, *, warm_start: bool = False, rounds: int | None = None
    ) -> Array:
        """A point within η of the agents' mean of z. η is by default this iteration's `algorithm.eta`.

        `warm_start` goes on from the last iteration's consensus. `rounds` replaces the η rule,
        and its guarantee, by that many rounds of push-sum.
        """
        z = np.array(z, dtype=float)
        if eta is not None and not eta > 0:
            raise ValueError(f"eta must be positive, not {eta}")
        if rounds is None:
            schedule = self._shared.eta if eta is None else Schedule(eta)
            y = await self._consensus.average(
                z.ravel(), schedule(self._node.iteration), schedule(1), warm_start
            )
        elif rounds >= 1:
            y = await self._consensus.approximate(z.ravel(), rounds, warm_start)
        else:
            raise ValueError(f"rounds must be at least 1, not {rounds}")
        return y.reshape(z.shape)

    async def mix(self, *values: ArrayLike, channel: str = "") -> tuple[Any, ...]:
        """One push-sum round: each value mixed, and last the weight v, which starts at 1.

        Each call is the next round of the same push-sum, so mix all of its quantities in one call.
        A separate push-sum, with a weight of its own, needs another `channel`.
        """
        arrays = [np.asarray(value, dtype=float) for value in values]
        mass = await self._consensus.mix(np.concatenate([array.ravel() for array in arrays]), channel)
        mixed, start = [], 0
        for array in arrays:
            mixed.append(mass[start : start + array.size].reshape(array.shape))
            start += array.size
        return *mixed, float(mass[-1])

    def exchange(self, payload: Any) -> Coroutine[Any, Any, dict[int, Any]]:
        """Send to all out-neighbours, and return the in-neighbours' payloads by their numbers.

        Under loss, recovery "ack" changes nothing, "running-sums" stands in the neighbour's payload
        from a later iteration (or leaves it out if there is none), and "none" leaves it out.
        """
        return self._node.exchange(payload)  # to be awaited; wrapping it would slow every round

    async def send(self, receiver: int, payload: Any) -> None:
        """Send one message. Only recovery "ack" protects it from loss."""
        await self._node.send(receiver, payload)

    async def receive(self) -> tuple[int, Any]:
        """The sender and payload of the next message from `send`. `asyncio.timeout` works on it."""
        return await self._node.receive()

    async def sleep(self, seconds: float) -> None:
        """Spend virtual time."""
        await self._node.sleep(seconds)
