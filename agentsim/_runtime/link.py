"""A one-way link: it counts, delays, loses and copies messages."""

from collections.abc import Callable
from heapq import heappush

from agentsim._runtime.loop import VirtualLoop
from agentsim._runtime.message import Message
from agentsim._runtime.network import Network
from agentsim._runtime.trace import Traced, Tracer


class Link:
    """Link `number` of the network or, given `reverse_of`, that link's return path."""

    __slots__ = (
        *("_bandwidth", "_burst", "_delay", "_drop", "_last", "_latency", "_loop", "_lossy", "_network"),
        *("_switch", "_tracer", "cuts", "deliver", "free_at", "index", "receiver", "sender", "sink"),
    )

    def __init__(
        self,
        loop: VirtualLoop,
        network: Network,
        tracer: Tracer | None,
        number: int,
        reverse_of: "Link | None" = None,
    ) -> None:
        self.sender, self.receiver = network.links[number][:: -1 if reverse_of else 1]
        self.index = number + (len(network.links) if reverse_of else 0)  # in the ledger
        self.cuts: set[int | None] = reverse_of.cuts if reverse_of else set()
        self.sink = False  # whether the receiver has crashed
        self.free_at = 0.0  # when the last queued message will have left
        self.deliver: Callable[[Message], None]
        self._loop = loop
        self._network = network
        self._tracer = tracer
        self._lossy = network.lossy
        self._delay = network.delay[number]
        self._latency = network.latency
        self._bandwidth = network.bandwidth[number] if network.bandwidth else None
        self._drop = network.drop[number]
        self._burst = network.burst.start(network.chance) if network.burst else None
        self._switch = network.switches.get(number)
        self._last = 0.0  # the latest arrival so far, which nothing may overtake

    def send(self, message: Message, event: str = "send") -> None:
        """Put a message on the link. `event` is "send", "resend", or "duplicate" for the link's own copy."""
        loop, network, tally, index = self._loop, self._network, message.tally, self.index
        due = loop.now
        loss = None
        if event == "duplicate":
            tally.duplicated[index] += 1
            due = max(due, self.free_at)
        else:
            tally.messages[index] += 1
            tally.bytes[index] += message.size
            if event == "resend":
                tally.resent[index] += 1
            if self._bandwidth:
                due = self.free_at = max(due, self.free_at) + message.size / self._bandwidth
            if self._lossy:
                loss = self._loss(due)
        due += self._delay
        if self._latency:
            due += self._latency()
        if loss:
            tally.dropped[index] += 1
            if self._tracer:
                self._tracer.ended(self._tracer.left(event, self.sender, self.receiver, message, due), loss)
            return
        if due < self._last and not network.reorder:
            due = self._last
        self._last = due
        if self._tracer:
            traced = self._tracer.left(event, self.sender, self.receiver, message, due)
            loop.at(due, self._arrive_traced, traced)
        else:
            heappush(loop.heap, (due, next(loop.sequence), self._arrive, message))
        if network.duplicate and event != "duplicate" and network.chance() < network.duplicate:
            self.send(message, "duplicate")

    def _blocked(self) -> str | None:
        return "crash" if self.sink else "cut" if self.cuts else None

    def _loss(self, leaves: float) -> str | None:
        if self.sink or self.cuts:
            return self._blocked()
        if self._switch and not self._switch.is_on(leaves):
            return "off"
        if self._burst and self._burst():
            return "burst"
        return "loss" if self._drop and self._network.chance() < self._drop else None

    def _arrive(self, message: Message) -> None:
        if self.sink or self.cuts:
            message.tally.dropped[self.index] += 1
        else:
            message.tally.delivered[self.index] += 1
            self.deliver(message)

    def _arrive_traced(self, traced: Traced) -> None:
        assert self._tracer
        self._tracer.ended(traced, self._blocked())
        self._arrive(traced[0])
