"""Running jobs in processes on this machine."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from queue import SimpleQueue

from agentsim._study.job import Job
from agentsim._study.worker import Worker

Done = Callable[[Job, str | None], None]  # hears of each job that has ended, with what `perform` returned


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: list[Job], processes: int, done: Done) -> None:
    workers = [Worker() for _ in range(min(processes, len(jobs)))]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def perform(job: Job) -> tuple[Job, str | None]:
        worker = idle.get()
        try:
            return job, worker.perform(job)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([threads.submit(perform, job) for job in jobs]):
            done(*future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        threads.shutdown()
