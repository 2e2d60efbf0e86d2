import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import agentsim
from tests.study.making import averages, contents, gone, until

pytest.importorskip("distributed")


def closed_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and two workers by process id."""
    port = closed_port()
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        start("scheduler", "--port", str(port))
        options = "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)
        workers = [start("worker", address, *options) for _ in range(2)]
        until(listening)
        yield address, {worker.pid: worker for worker in workers}


@pytest.mark.filterwarnings("ignore:the scheduler has no workers yet")
def test_a_cluster_that_loses_a_worker_gives_the_serial_results(gated, serial, out, cluster):
    address, workers = cluster
    holds = [gated.marks / f"hold-{number}" for number in range(1, 5)]
    for hold in holds:
        hold.touch()
    hidden = gated.inputs.with_name("hidden")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(agentsim.study, gated.file, out=out, scheduler=address)
        try:
            until(lambda: len(gated.began()) == 2 or (running.done() and running.result()))
            gated.inputs.rename(hidden)  # from here on, workers have only what was sent to them
            number, process, worker = gated.began()[0]
            workers[worker].kill()
            until(lambda: gone(process))
        finally:
            for hold in holds:
                hold.unlink()
            running.exception()
            if hidden.exists():
                hidden.rename(gated.inputs)
    assert len(gated.began(number)) == 2
    assert contents(out) == serial
    assert agentsim.replay(out / running.result().runs["folder"][0]).verify(allow_import=True)

    gated.clear()  # the run on the other worker ends with its client
    holds[0].touch()
    with gated.start("--out", out, "--overwrite", "--scheduler", address) as client:
        ((_, process, _),) = until(lambda: gated.began(1))
        client.kill()
    until(lambda: gone(process))


def test_an_unreachable_scheduler_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("agentsim._study.cluster.PATIENCE", 0.3)
    with pytest.raises(agentsim.InputError, match="no Dask scheduler answers"):
        agentsim.study(averages(), out=tmp_path / "out", scheduler=f"127.0.0.1:{closed_port()}")
    assert not (tmp_path / "out").exists()
