"""The scheduler: it wires agents to links, plays the timeline of faults, and decides how a run ends."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from dataclasses import dataclass

from agentsim._errors import Diverged, Stalled
from agentsim._runtime.ack import AckedLink
from agentsim._runtime.ledger import Ledger
from agentsim._runtime.link import Link, Medium
from agentsim._runtime.loop import OWNER, VirtualLoop
from agentsim._runtime.message import Message
from agentsim._runtime.network import Fault, Network
from agentsim._runtime.node import Monitor, Node
from agentsim._runtime.stall import Watchdog
from agentsim._runtime.trace import Emit, Tracer


@dataclass(frozen=True)
class Ending:
    status: str  # completed, converged, stalled, diverged, interrupted or failed
    cause: str | None = None
    error: BaseException | None = None  # what an agent raised, if the run failed


class Scheduler:
    def __init__(self, network: Network, emit: Emit, level: str = "iterations") -> None:
        self.network = network
        self.loop = VirtualLoop(self._fail)  # type: ignore[abstract]  # it has no sockets or pipes
        agents, links, acked = len(network.labels), len(network.links), network.recovery == "ack"
        self.ledger = Ledger(agents, links, links if acked else 0)
        self.faults = deque(network.faults)  # those still to come
        self.gone: dict[int, str] = {}  # agents that will never act again, and why
        self.ending: Ending | None = None
        self._emit = emit
        self._failing = False
        self._paused_since: dict[int, float] = {}
        self._pauses: list[set[int | None]] = [set() for _ in range(agents)]
        self._working = set(range(agents))
        self._watchdog = Watchdog(self)
        self._wire(level)

    def _wire(self, level: str) -> None:
        loop, network, on_resend = self.loop, self.network, self._watchdog.resent
        medium = Medium(loop, network, Tracer(loop, self._emit) if level == "messages" else None)
        acked = network.recovery == "ack"
        self.links = [Link(network, number) for number in range(len(network.links))]
        self.return_paths = [Link(network, link.index, link) for link in self.links if acked]
        senders: list[list[int]] = [[] for _ in network.labels]
        outgoing: list[list[Link]] = [[] for _ in network.labels]
        for link in self.links:
            senders[link.receiver].append(link.sender)
            outgoing[link.sender].append(link)
        send = self._send_acked if acked else medium.send
        self.nodes = [
            Node(i, senders[i], outgoing[i], loop, network, self.ledger, send, on_resend)
            for i in range(len(network.labels))
        ]
        for node in self.nodes:
            node.emit = None if level == "iterations" else self._emit
        queues = [iter(node.inbox.queues) for node in self.nodes]
        self.queues = [next(queues[link.receiver]) for link in self.links]
        for link, queue in zip(self.links, self.queues, strict=True):
            link.deliver = queue.put
        self.acked = [
            AckedLink(loop, network, medium, link, back, on_resend)
            for link, back in zip(self.links, self.return_paths, strict=False)
        ]

    def _send_acked(self, links: list[Link], message: Message) -> None:
        for link in links:
            self.acked[link.index].send(message)

    def run(self, program: Callable[[Node], Awaitable[None]], monitor: Monitor) -> Ending:
        """Run `program` as one task per agent, in a thread that has no running event loop."""
        try:
            for node in self.nodes:
                node.monitor = monitor
                context = copy_context()
                context.run(OWNER.set, node.index)
                self.loop.create_task(self._live(program, node), context=context)
            while self.faults and self.faults[0].at == 0:
                self._apply(self.faults[0])
            for fault in self.faults:
                self.loop.at(fault.at, self._apply, fault)
            self.loop.run()
            if not self.ending:
                self.stop("stalled", self._watchdog.explain())
        except KeyboardInterrupt:
            self.stop("interrupted")
        finally:
            self.stop("failed")  # only if an error, such as a full disk, is on its way out
            self.loop.close()
            for node in self.nodes:  # which form cycles, and would keep the run's data alive through it
                vars(node).pop("monitor", None)
        assert self.ending
        return self.ending

    def stop(self, status: str, cause: str | None = None, error: BaseException | None = None) -> None:
        """End the run. The first call decides how. Safe from a signal handler or another thread."""
        self.ending = self.ending or Ending(status, cause, error)
        self.loop.stopped = True

    async def _live(self, program: Callable[[Node], Awaitable[None]], node: Node) -> None:
        try:
            await program(node)
            await node.finish()
            self._leave(node.index)
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            self._fail(error, node.index)

    def _fail(self, error: BaseException, agent: int | None) -> None:
        where = "a task"
        if agent is not None:
            where = f"agent {self.network.labels[agent]}, iteration {self.nodes[agent].iteration}"
        ending: tuple[str, str, BaseException | None]
        if isinstance(error, Stalled | Diverged):
            ending = type(error).__name__.lower(), f"{where}: {error}", None
        else:
            ending = "failed", f"{where}: {type(error).__name__}: {error}", error
        # Agents that can act at this instant still do, so that the iteration before is recorded.
        self._failing = True
        self.loop.at(self.loop.now, lambda ending: self.stop(*ending), ending)

    def _leave(self, agent: int) -> None:
        self._working.discard(agent)
        if not self._working and not self._failing and any(node.returned for node in self.nodes):
            self.stop("completed")

    def _apply(self, fault: Fault) -> None:
        self.faults.popleft()
        event = {"event": "fault", "time": self.loop.now, "kind": fault.kind}
        if fault.kind in ("cut", "heal"):
            self._emit(event | {"links": [self.network.links[number] for number in fault.targets]})
            for number in fault.targets:
                _mark(self.links[number].cuts, fault)
            return
        self._emit(event | {"agents": fault.targets})
        for agent in fault.targets:
            if fault.kind == "crash":
                for link in (*self.links, *self.return_paths):
                    link.sink = link.sink or link.receiver == agent
                self._retire(agent, "crashed")
            elif agent not in self.gone:
                self._pause_or_resume(agent, fault)

    def _pause_or_resume(self, agent: int, fault: Fault) -> None:
        pauses = self._pauses[agent]
        _mark(pauses, fault)
        if not pauses:
            self.nodes[agent].paused += self.loop.now - self._paused_since.pop(agent, self.loop.now)
            self.loop.release(agent)
            self.nodes[agent].timer.catch_up()
        elif any(f.kind == "resume" and agent in f.targets for f in self.faults):
            self._paused_since.setdefault(agent, self.loop.now)
            self.loop.held.setdefault(agent, [])
        else:
            self._retire(agent, "was paused for good")

    def _retire(self, agent: int, how: str) -> None:
        self.loop.held.setdefault(agent, [])
        self.gone.setdefault(agent, f"{how} at {self.loop.now:g} s")
        if self.network.recovery == "none" and agent in self._working:
            self.nodes[agent].monitor.retired(agent)
            self._leave(agent)


def _mark(active: set[int | None], fault: Fault) -> None:
    """Keep the set of faults in force on one link or agent, so that overlapping outages add up."""
    if fault.kind in ("cut", "pause"):
        active.add(fault.token)
    elif fault.token is None:
        active.clear()
    else:
        active.discard(fault.token)
