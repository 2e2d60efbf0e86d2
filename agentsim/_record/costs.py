"""Cost per link and per agent, as columns. The `end` event holds them with agents as numbers."""

from collections.abc import Sequence
from typing import Any

from agentsim._runtime import COUNTS, Scheduler

Columns = dict[str, list[Any]]


def link_costs(scheduler: Scheduler) -> Columns:
    """A row per link, then one per return path. `sender` is always who sent."""
    links, total = (*scheduler.links, *scheduler.return_paths), scheduler.ledger.total
    return {
        "sender": [link.sender for link in links],
        "receiver": [link.receiver for link in links],
        "path": ["link"] * len(scheduler.links) + ["return"] * len(scheduler.return_paths),
        **{name: getattr(total, name) for name in COUNTS},
    }


def agent_costs(scheduler: Scheduler, links: Columns) -> Columns:
    """What each agent sent (and what of that was dropped or resent), received and computed."""
    agents = len(scheduler.nodes)

    def by(end: str, name: str) -> list[int]:
        totals = [0] * agents
        for agent, count in zip(links[end], links[name], strict=True):
            totals[agent] += count
        return totals

    return {
        "agent": list(range(agents)),
        "rounds": scheduler.ledger.total.rounds,
        **{name: by("sender", name) for name in ("messages", "dropped", "resent", "bytes")},
        "received": by("receiver", "delivered"),
        "compute_time": [node.busy for node in scheduler.nodes],
    }


def labelled(costs: Columns, labels: Sequence[str]) -> Columns:
    named = ("sender", "receiver", "agent")
    return {name: [labels[i] for i in column] if name in named else column for name, column in costs.items()}
