"""The timeline of faults, and the names by which a scenario refers to agents and links."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from agentsim._errors import InputError, suggest
from agentsim._runtime import Fault
from agentsim._scenario.quantities import LONGEST
from agentsim._scenario.section import NonNegative, Section, key
from agentsim._topology import Topology

Label = Annotated[str, BeforeValidator(lambda label: str(label) if type(label) is int else label)]
Pair = Annotated[list[Label], Field(min_length=2, max_length=2)]
Time = Annotated[NonNegative, Field(le=LONGEST)]


class Names:
    """Finds agents and links by label. `where` is the key that names them."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology

    @cached_property
    def _agents(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.topology.labels)}

    @cached_property
    def _links(self) -> dict[tuple[int, int], int]:
        return {link: number for number, link in enumerate(self.topology.links)}

    def agent(self, label: str, where: str) -> int:
        if label not in self._agents:
            raise InputError(f"{where}: there is no agent {label!r}. {suggest(label, self._agents)}")
        return self._agents[label]

    def links(self, pair: list[str], both: bool, where: str) -> tuple[int, ...]:
        a, b = (self.agent(label, where) for label in pair)
        found = tuple(self._links[link] for link in [(a, b), (b, a)][: 1 + both] if link in self._links)
        if not found:
            others = [self.topology.labels[j] for i, j in self.topology.links if i == a]
            raise InputError(
                f"{where}: there is no link from {pair[0]!r} to {pair[1]!r}. "
                f"{pair[0]!r} sends to {', '.join(others[:24]) or 'nobody'}."
            )
        return found


class Event(Section):
    """One entry of the timeline."""

    kind: Literal["cut", "partition", "heal", "pause", "resume", "crash"] = key(..., "What happens.")
    at: Time = key(..., "When.")
    until: Time | None = key(
        None, "When it ends; by default at a heal or resume.", ["cut", "partition", "pause"]
    )
    link: Pair | None = key(None, "[sender, receiver].", ["cut", "heal"])
    both: bool = key(False, "Also the link the other way.", ["cut", "heal"])
    groups: list[list[Label]] | None = key(
        None,
        "Lists of agents; those not named form one more. A heal with no link or groups heals all.",
        ["partition", "heal"],
    )
    agent: Label | None = key(None, "The agent's label.", ["pause", "resume", "crash"])

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"cut": "link", "partition": "groups", "heal": "at"}.get(self.kind, "agent")
        if getattr(self, needed) is None:
            raise ValueError(f"a {self.kind} needs `{needed}`")
        if unused := self.unused():
            raise ValueError(f"a {self.kind} takes no `{unused[0]}`")
        if self.link and self.groups is not None:
            raise ValueError("a heal takes `link` or `groups`, not both")
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"until = {self.until:g} is not after at = {self.at:g}")
        return self

    def targets(self, names: Names, where: str) -> tuple[int, ...]:
        if self.agent is not None:
            return (names.agent(self.agent, where),)
        if self.link:
            return names.links(self.link, self.both, where)
        links = names.topology.links
        if self.groups is None:
            return tuple(range(len(links)))
        group_of: dict[int, int] = {}
        for number, group in enumerate(self.groups):
            for label in group:
                if group_of.setdefault(names.agent(label, where), number) != number:
                    raise InputError(f"{where}: agent {label!r} is in two groups.")
        if crossing := tuple(n for n, (a, b) in enumerate(links) if group_of.get(a) != group_of.get(b)):
            return crossing
        raise InputError(f"{where}: these groups leave all agents together. Name a part of them.")


def faults(timeline: list[Event], names: Names) -> list[Fault]:
    found = []
    for number, event in enumerate(timeline):
        kind: Any = "cut" if event.kind == "partition" else event.kind
        targets = event.targets(names, f"network.timeline[{number}]")
        found.append(Fault(event.at, kind, targets, number if event.until else None))
        if event.until:
            found.append(Fault(event.until, "heal" if kind == "cut" else "resume", targets, number))
    return sorted(found, key=lambda fault: fault.at)


def longest_outage(faults: list[Fault]) -> float:
    """The longest time for which some link or agent is out and then comes back."""
    since: dict[tuple[bool, int], dict[int | None, float]] = {}
    longest = 0.0
    for fault in faults:
        for target in fault.targets:
            begun = since.setdefault((fault.kind in ("cut", "heal"), target), {})
            if fault.kind in ("cut", "pause"):
                begun.setdefault(fault.token, fault.at)
            elif fault.kind != "crash":
                for token in list(begun) if fault.token is None else [fault.token]:
                    longest = max(longest, fault.at - begun.pop(token, fault.at))
    return longest
