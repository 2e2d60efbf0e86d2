"""A study with one job against two: the wall time of the whole command, figures included."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

STUDY = "loss", "--set", "study.seeds=2"


def _seconds(jobs: int, out: Path) -> float:
    command = [sys.executable, "-m", "agentsim", "study", *STUDY, "--jobs", str(jobs), "--out", str(out)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    with TemporaryDirectory() as scratch:
        folders = {jobs: Path(scratch, str(jobs)) for jobs in (1, 2)}
        one, two = (_seconds(jobs, folder) for jobs, folder in folders.items())
        tables = {(folder / "runs.csv").read_bytes() for folder in folders.values()}
    assert len(tables) == 1, "one job and two gave different results"
    print(f"agentsim study {' '.join(STUDY)}")
    print(f"1 job {one:.1f} s, 2 jobs {two:.1f} s: {one / two:.2f} × as fast, with the same runs.csv")


if __name__ == "__main__":
    main()
