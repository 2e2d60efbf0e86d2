"""The agent's handle: all that agent code knows of the simulation."""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol

from agentsim._runtime.inbox import Inbox
from agentsim._runtime.ledger import Ledger
from agentsim._runtime.link import Link
from agentsim._runtime.loop import VirtualLoop
from agentsim._runtime.message import HEADER, LAST, ROUNDS, STEPS, Message, seal
from agentsim._runtime.network import Network
from agentsim._runtime.trace import Emit
from agentsim._types import Array


class Monitor(Protocol):
    """Who is told what agents do. Nothing flows back to them."""

    def finished(self, agent: int, iteration: int, y: Array | None) -> None: ...

    def averaged(
        self, agent: int, iteration: int, step: int, z: Array, y: Array, eta: float | None
    ) -> None: ...

    def retired(self, agent: int) -> None: ...


class Node:
    """One agent's end of the network.

    An iteration is a sequence of steps (a consensus, say), and a step is a sequence of rounds. In a round
    the agent sends on all out-links and waits for all in-links. What it does when the wait is long depends
    on the recovery mode: it repeats its message, leaves that to the link, or goes on without.
    """

    def __init__(
        self,
        index: int,
        senders: list[int],
        loop: VirtualLoop,
        network: Network,
        ledger: Ledger,
        on_resend: Callable[[int], None],
    ) -> None:
        self.index = index
        self.senders = senders
        self.repeats = network.lossy and network.recovery == "running-sums"
        self.gives_up = network.lossy and network.recovery == "none"
        self.inbox = Inbox(senders, skips=self.repeats)
        self.links: list[Link] = []
        self.outlets: dict[int, Callable[[Message], None]] = {}  # by receiver
        self.monitor: Monitor
        self.emit: Emit | None = None  # where round events go, if they are logged
        self.iteration = 0
        self.step = 0
        self.latest: Message | None = None  # what it would repeat
        self.busy = 0.0  # time spent computing
        self.returned = False
        self._loop = loop
        self._network = network
        self._ledger = ledger
        self._on_resend = on_resend
        self._tally = ledger.tally(0)
        self._kind = ""
        self._stamp = 0  # of the next round
        self._y: Array | None = None
        self._owed = 0.0  # compute time that passes before the next message
        self._deadline = self._alarm = math.inf
        self._waits: Iterator[float] | None = None
        self._tries = 0

    def iterations(self, last: int) -> Iterator[int]:
        """Yield 1 … last. Everything until the next one is charged to the iteration."""
        for k in range(self.iteration + 1, last + 1):
            self.iteration, self.step = k, 0
            self._close(k - 1)
            if self._loop.stopped:  # an agent that never has to wait would not notice
                raise asyncio.CancelledError
            self._tally = self._ledger.tally(k)
            if self._network.compute:
                self._owed += self._network.compute() * self._network.slowness[self.index]
            yield k

    def report(self, y: Array) -> None:
        self._y = y

    def report_average(self, z: Array, y: Array, eta: float | None) -> None:
        self.monitor.averaged(self.index, self.iteration, self.step, z, y, eta)

    def log_round(self, **state: Any) -> None:
        if self.emit:
            self.emit(
                {
                    "event": "round",
                    "time": self._loop.now,
                    "agent": self.index,
                    "iteration": self.iteration,
                    "round": self._stamp % ROUNDS,
                    **state,
                }
            )

    async def sleep(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot sleep for {seconds} seconds")
        seconds, self._owed = seconds + self._owed, 0.0
        self.busy += seconds
        await asyncio.sleep(seconds)

    async def send(self, receiver: int, payload: Any) -> None:
        if receiver not in self.outlets:
            raise ValueError(f"it has no link to agent {receiver!r}, only to {list(self.outlets)}")
        payload, size = seal(payload)
        if self._owed:
            await self.sleep(0.0)
        self.outlets[receiver](Message("send", 0, payload, HEADER + size, self._tally))

    async def receive(self) -> tuple[int, Any]:
        inbox = self.inbox
        while not inbox.mail:
            inbox.wants_mail = True
            try:
                await self._wait(self.repeats)
            finally:
                inbox.wants_mail = False
        return inbox.mail.popleft()

    async def exchange(self, payload: Any) -> dict[int, Any]:
        """One round as a step of its own: the in-neighbours' payloads, by sender."""
        payload, size = seal(payload)
        self.begin("exchange")
        heard = await self.round(payload, HEADER + size)
        assert heard is not None
        return {sender: m.payload for sender, m in zip(self.senders, heard, strict=True) if m}

    def begin(self, kind: str) -> None:
        """Start the iteration's next step."""
        self.step += 1
        self._kind = kind
        self._stamp = (self.iteration * STEPS + self.step) * ROUNDS

    async def round(self, payload: Any, size: int) -> list[Message | None] | None:
        """Send, wait, and return each in-neighbour's earliest message of this round or a later one.

        An entry is None where nothing of this step can be had. In an "average" step the result
        is None once an in-neighbour that is needed has moved on to a later step.
        """
        if self._owed:
            await self.sleep(0.0)
        stamp, kind, inbox = self._stamp, self._kind, self.inbox
        self._stamp += 1
        self._tally.rounds[self.index] += 1
        message = self.latest = Message(kind, stamp, payload, size, self._tally)
        for send in self.outlets.values():
            send(message)
        timed = self.repeats or self.gives_up
        enough = (stamp // ROUNDS + 1) * ROUNDS if timed and kind == "average" else LAST + 1
        if inbox.expect(stamp, enough):
            await self._wait(timed)
        elif self._loop.stopped:
            raise asyncio.CancelledError
        if not timed:
            return [queue.messages[0] for queue in inbox.queues]
        heard = [None if queue.awaited else queue.messages[0] for queue in inbox.queues]
        if any(m and m.stamp >= enough for m in heard):
            return None
        step = stamp // ROUNDS % STEPS
        return [m if m and m.kind == kind and m.stamp // ROUNDS % STEPS == step else None for m in heard]

    async def finish(self) -> None:
        """End the last iteration. Where messages can be lost, go on telling the out-neighbours."""
        if self._owed:
            await self.sleep(0.0)
        if self._y is not None or not self.iteration:  # else the agent left its loop before reporting
            self._close(self.iteration)
        self.returned = True
        if self.repeats and self.latest:
            if self.latest.kind == "average":
                self.latest = Message("done", LAST, None, HEADER, self._tally)
            self.inbox.expect(LAST + 1, LAST + 1)
            self._wait(timed=True)

    def resume(self) -> None:
        """After a pause, repeat at once what fell due during it."""
        self._loop.release(self.index)
        self._deadline = max(self._deadline, self._loop.now)
        self._set_alarm()

    def _close(self, iteration: int) -> None:
        if self._y is None and iteration:
            raise RuntimeError(f"iteration {iteration} ended without a call of agent.report(y)")
        y, self._y = self._y, None
        self.monitor.finished(self.index, iteration, y)

    def _wait(self, timed: bool) -> asyncio.Future[None]:
        if self.inbox.waiter and not self.inbox.waiter.done():
            raise RuntimeError("two of its tasks wait for messages at once")
        waiter = self.inbox.waiter = asyncio.Future(loop=self._loop)
        self._deadline = math.inf
        if timed:
            self._waits, self._tries = None, 0
            self._arm(self._network.resend_after)
        return waiter

    def _arm(self, seconds: float) -> None:
        start = self._loop.now
        if self._network.bandwidth:  # a repeat must not pile up behind the message that it repeats
            start = max([start, *(link.free_at for link in self.links)])
        self._deadline = start + seconds
        self._set_alarm()

    def _set_alarm(self) -> None:
        # Most rounds end in time, so an alarm that is already set is left to ring and be put back.
        if self._deadline < self._alarm:
            self._alarm = self._deadline
            self._loop.at(self._alarm, self._ring, self._alarm)

    def _ring(self, time: float) -> None:
        if time != self._alarm:
            return
        self._alarm = math.inf
        if not self.inbox.waiter or self.inbox.waiter.done():
            return
        if time < self._deadline:
            self._set_alarm()
        elif self.gives_up:
            self.inbox.wake()
        elif self.latest and self.index not in self._loop.held:
            repeat = replace(self.latest, tally=self._tally)
            for link in self.links:
                link.send(repeat, "resend")
            self._waits = self._waits or self._network.back_off()
            self._tries += 1
            self._arm(next(self._waits))
            self._on_resend(self._tries)
