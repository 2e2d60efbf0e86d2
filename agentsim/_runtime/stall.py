"""Telling a run that can never finish from one that is slow, and saying why.

Without timers a stall is an empty heap. With them, agents would repeat themselves for ever,
so now and then the watchdog asks whether any repeat could still help anybody.
"""

from typing import TYPE_CHECKING

from agentsim._runtime.link import Link
from agentsim._runtime.message import ROUNDS

if TYPE_CHECKING:
    from agentsim._runtime.scheduler import Scheduler

_SUSPICIOUS = 6  # repeats of one message
_HOPELESS = 20_000
_SHOWN = 4  # lines of an explanation


class Watchdog:
    def __init__(self, scheduler: "Scheduler") -> None:
        self._run = scheduler
        self._repeats = 0

    def resent(self, tries: int) -> None:
        if tries < _SUSPICIOUS:
            return
        self._repeats += 1
        if self._repeats < len(self._run.nodes):  # a check costs a pass over the network
            return
        self._repeats = 0
        run = self._run
        if any(agent not in run.gone for agent in run.loop.held):
            return
        outages = run.network.faults[-1].at / run.network.resend_cap if run.network.faults else 0
        hopeless = tries >= _HOPELESS + outages
        blocked = all(node.inbox.waiter or node.returned or node.index in run.gone for node in run.nodes)
        if not (hopeless and blocked) and run.loop.has_sleeper():  # its time-out may yet free a blocked agent
            return
        if not any(self._can_help(link) for link in run.links):
            run.stop("stalled", self.explain())
        elif hopeless:
            advice = "If the link does work at times, raise network.resend_cap."
            run.stop("stalled", f"a message was repeated {tries:,} times in vain. {advice}\n{self.explain()}")

    def _can_help(self, link: Link) -> bool:
        run = self._run
        if run.acked:
            useful = run.acked[link.index].owes
        else:
            queue, latest = run.queues[link.index], run.nodes[link.sender].latest
            inbox = queue.inbox
            awaited = queue.awaited and inbox.waiter is not None and link.receiver not in run.gone
            useful = awaited and latest is not None and latest.stamp >= inbox.wanted
            if inbox.wants_mail and run.ledger.carries(link.index):
                return True
        return useful and (not self._broken(link) or run.ledger.carries(link.index))

    def _broken(self, link: Link) -> str | None:
        """Why this link will never carry another message, if that is so."""
        run = self._run
        if link.sender in run.gone:
            return f"which {run.gone[link.sender]}"
        if link.sink:
            return "and has crashed"
        if run.network.drop[link.index] == 1:
            return "whose link to it drops every message"
        if link.cuts and not any(f.kind == "heal" and link.index in f.targets for f in run.faults):
            return "whose link to it is cut and never heals"
        return None

    def explain(self) -> str:
        """Who waits for whom, root causes first."""
        run, labels = self._run, self._run.network.labels
        stuck = [n for n in run.nodes if not n.returned and n.index not in run.gone]
        waiting = {n.index for n in stuck if n.inbox.waiter and not n.inbox.wants_mail}
        causes, effects = [], []
        for link, queue in zip(run.links, run.queues, strict=True):
            if queue.awaited and link.receiver in waiting:
                node = run.nodes[link.receiver]
                where = f"iteration {node.iteration}, round {node.inbox.wanted % ROUNDS + 1}"
                line = f"agent {labels[link.receiver]} ({where}) waits for agent {labels[link.sender]}"
                why = self._broken(link) or (
                    "which has finished" if run.nodes[link.sender].returned else None
                )
                if why:
                    causes.append(f"{line}, {why}")
                else:
                    effects.append(line)
        for node in stuck:
            if node.index not in waiting:
                what = (
                    "a message that was lost or never sent"
                    if node.inbox.wants_mail
                    else "something that never happens"
                )
                causes.append(f"agent {labels[node.index]} (iteration {node.iteration}) waits for {what}")
        lines = causes + effects or [f"agent {labels[agent]} {how}" for agent, how in run.gone.items()]
        more = [f"… and {len(lines) - _SHOWN:,} more waits"] if len(lines) > _SHOWN else []
        return "\n".join(lines[:_SHOWN] + more)
