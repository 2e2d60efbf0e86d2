"""Every algorithm, with every recovery mode and every kind of fault."""

import pytest

from agentsim._scenario.algorithm import Kind
from agentsim._scenario.section import words
from tests.support import DELAY, SMALL, run


async def gossip(agent):
    """A user's algorithm that uses all three collective calls in each iteration."""
    for _ in agent.iterations():
        heard = await agent.exchange(agent.index)
        u, v = await agent.mix(agent.rng.random(agent.dimension))
        agent.report(await agent.average(u / v + len(heard)))


def timeline(kind, **details):
    return {"timeline": [{"kind": kind, "at": 0.012, **details}]}


PASSING = {
    "loss": {"drop": 0.2},
    "link loss": {"links": [{"link": [0, 1], "drop": 0.5}]},
    "bursts": {"burst": {"enter": 0.1, "leave": 0.3}},
    "duplicates": {"duplicate": 0.5},
    "reordering": {"reorder": True, "drop": 0.1, "jitter": {"kind": "pareto", "scale": 0.001, "shape": 1.2}},
    "bandwidth": {"bandwidth": 2000, "drop": 0.1},
    "stragglers": {"compute": 0.01, "stragglers": {"factor": 50}, "drop": 0.1},
    "periodic": {"switching": {"on": 0.05, "off": 0.05}},
    "random": {"switching": {"kind": "random", "on": 0.05, "off": 0.05}},
    "cut": timeline("cut", link=[0, 1], until=2),
    "partition": timeline("partition", groups=[[0, 1]], until=2),
    "pause": timeline("pause", agent=1, until=2),
}
LASTING = {
    "dead link": {"links": [{"link": [0, 1], "drop": 1}]},
    "cut for good": timeline("cut", link=[0, 1]),
    "pause for good": timeline("pause", agent=1),
    "crash": timeline("crash", agent=1),
}
ALGORITHMS = [{"kind": kind, "q": 3} for kind in words(Kind) if kind != "dca"]
ALGORITHMS += [{"kind": "ddc-admm", "rounds": 2}, {"warm_start": True}, {"kind": f"{__name__}:gossip"}]


@pytest.mark.parametrize("recovery", ["running-sums", "ack", "none"])
@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda table: "-".join(map(str, table.values())))
def test_each_fault(algorithm, recovery):
    own = {"algorithm": gossip} if ":" in algorithm.get("kind", "") else {}
    base = SMALL | {
        "topology": {"kind": "exponential", "agents": 4},
        "algorithm": algorithm | {"iterations": 6},
    }
    perfect = run(base, **own)
    for name, fault in (PASSING | LASTING).items():
        result = run(base | {"network": {"latency": DELAY, "recovery": recovery, **fault}}, **own)
        summary = result.summary
        assert summary["in_flight"] >= 0, name
        assert summary["messages"] == result.links.messages.sum() == result.agents.messages.sum(), name
        if recovery == "none":
            assert summary["status"] in ("completed", "diverged"), (name, summary["cause"])
        elif name in LASTING:
            assert summary["status"] == "stalled", name
            assert "agent 1" in summary["cause"].splitlines()[0], name
        else:
            assert (summary["status"], summary["eta_violations"]) == ("completed", 0), (
                name,
                summary["cause"],
            )
            assert summary["iterations"] == perfect.summary["iterations"], name
            assert recovery != "ack" or (result.y == perfect.y).all(), name
