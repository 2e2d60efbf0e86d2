"""Time per message from 1,000 to 10,000 agents, and memory against agents and iterations."""

import json
import os
import subprocess
import sys
from tempfile import TemporaryDirectory


def measure(name, *settings):
    """The summary, CPU seconds and peak megabytes of one whole command."""
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "agentsim", name, "--json", "--quiet", "--out", out]
        process = subprocess.Popen(
            command + [f"--set={setting}" for setting in settings], stdout=subprocess.PIPE
        )
        summary = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    assert (summary["status"], summary["eta_violations"]) == ("completed", 0)
    return (
        summary,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )


def consensus(agents):
    graph = "topology.kind=exponential", f"topology.agents={agents}"
    return measure("average", *graph, "algorithm.dimension=16", "network.drop=0.05")


def main():
    start_up, costs = consensus(2)[1], []
    for agents in 1000, 10_000, 1000:
        summary, seconds, memory = consensus(agents)
        costs.append((seconds - start_up) / summary["messages"] * 1e6)
        print(
            f"{agents:>6,} agents: {summary['rounds']} rounds, {summary['messages']:,} messages, "
            f"{seconds:.1f} s, {costs[-1]:.2f} µs a message, {memory:.0f} MB"
        )
    print(f"time per message grows {2 * costs[1] / (costs[0] + costs[2]):.2f} ×")
    keys = "log.level=messages", "algorithm.kind=ddc-mixing"
    short, long = (measure("quickstart", *keys, f"algorithm.iterations={count}")[2] for count in (500, 5000))
    print(f"peak memory: {short:.1f} MB for 500 iterations, {long:.1f} MB for 5,000: {long / short:.2f} ×")
