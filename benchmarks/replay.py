"""Replay of a million events, against merely parsing their lines with the json module."""

import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import agentsim

SCENARIO = {
    "data.rows": 8,
    "data.features": 8,
    "algorithm.iterations": 1000,
    "log.level": "messages",
    "log.metrics_every": 0,
}


def record(log: Path) -> None:
    agentsim.run("quickstart", set=SCENARIO, out=log.parent)


def parse(log: Path) -> None:
    with log.open(encoding="utf-8") as file:
        for line in file:
            json.loads(line)


def replay(log: Path) -> None:
    assert agentsim.replay(log).summary["status"] == "completed"


def page(log: Path) -> None:
    agentsim.replay(log).html(log.with_name("page.html"))


def _measured(job: str, log: Path) -> tuple[float, float]:
    """CPU seconds, imports included, and the process's peak megabytes."""
    began = time.process_time()
    globals()[job](log)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - began, peak / 1e6


def main() -> None:
    # A process per job, so that each has a peak of its own. Small parents hand down small peaks.
    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool,
    ):
        log = Path(folder, "events.jsonl")
        pool.submit(record, log).result()
        results: dict[str, list[tuple[float, float]]] = {}
        for job in ["parse", "replay"] * 3 + ["page"]:
            results.setdefault(job, []).append(pool.submit(_measured, job, log).result())
        with log.open("rb") as file:
            print(f"{sum(1 for _ in file):,} events, {log.stat().st_size / 1e6:.0f} MB")
        for job, runs in results.items():
            seconds, peak = min(runs)[0], max(peak for _, peak in runs)
            ratio = seconds / min(results["parse"])[0]
            print(f"{job:<8}{seconds:6.2f} s CPU {ratio:5.2f} × parsing {peak:5.0f} MB at most")
        print(f"The page has {log.with_name('page.html').stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
