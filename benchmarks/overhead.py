"""What logging every message costs, and how quickly `--help` answers."""

import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import agentsim
from benchmarks.timing import interleaved, spread

RUNS = {
    "quickstart": ("quickstart", {"algorithm.iterations": 50}),
    "η-consensus on 200 agents": ("average", {"topology": {"kind": "exponential", "agents": 200}}),
}


def main():
    for title, (name, keys) in RUNS.items():
        with TemporaryDirectory() as out:
            run = partial(agentsim.run, name, out=out, overwrite=True)
            logs = {
                "plain": {},
                "messages": {"level": "messages"},
                "gzip": {"level": "messages", "gzip": True},
            }
            seconds, results = interleaved(
                {n: partial(run, set=keys | {"log": log}) for n, log in logs.items()}
            )
        assert results["plain"].summary == results["messages"].summary == results["gzip"].summary
        plain, gzip = (spread(seconds[n] / seconds["plain"]) for n in ("messages", "gzip"))
        print(f"{title}: logging every message multiplies the time by {plain}; with gzip, {gzip}")

    commands = {"numpy": ["-c", "import numpy"], "help": ["-m", "agentsim", "--help"]}
    call = partial(subprocess.run, check=True, capture_output=True)
    seconds, _ = interleaved(
        {n: partial(call, [sys.executable, *c]) for n, c in commands.items()}, 15, time.perf_counter
    )
    print(f"agentsim --help / import numpy: {spread(seconds['help'] / seconds['numpy'])}")
