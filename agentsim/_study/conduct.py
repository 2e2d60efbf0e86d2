"""A study from start to end: check it, run what is missing, and write the results."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agentsim._errors import InputError
from agentsim._record.text import write_csv
from agentsim._report.study_page import Sheet, write_page
from agentsim._scenario.describe import input_entry
from agentsim._scenario.source import Given
from agentsim._study import cluster, display, figures, tables
from agentsim._study.cases import Grid, Run, expand
from agentsim._study.folder import StudyFolder
from agentsim._study.job import Abort, Job
from agentsim._study.local import cores, run_locally
from agentsim._study.plan import Input, prepare
from agentsim._study.section import FigureSection
from agentsim._study.tables import Row
from agentsim._study.worker import INSIDE

Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class Results:
    folder: Path
    runs: list[Row]
    summary: list[Row]
    decades: list[Row]
    sheets: list[Sheet]  # for the terminal


def conduct(
    given: Given,
    settings: Mapping[str, Any],
    out: Path | None,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
    notice: Callable[[str], object],
) -> Results:
    if INSIDE in os.environ:
        raise InputError(
            'A study\'s own process would start a study. Put the call under `if __name__ == "__main__":`.'
        )
    if jobs is not None and scheduler is not None:
        raise InputError("Give only one of --jobs and --scheduler.")
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"--jobs {jobs}: expected a whole number, 1 or more.")
    grid = expand(given, settings)
    chosen = figures.choose(grid)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        plan = prepare(grid)
        for text in plan.notices:
            notice(text)
        name = grid.source.name if grid.source.file else "study"
        folder = StudyFolder(out or Path("logs", f"{name}-{plan.fingerprint[:10]}"))
        read = [file.path for files in plan.inputs.values() for file in files]
        stack.enter_context(folder.claim(plan.fingerprint, overwrite, [grid.source.file or Path(), *read]))
        runs = grid.runs()
        missing = [run for run in runs if folder.lacks(run.name)]
        work = [(_job(run, plan.inputs[run.case], folder), plan.inputs[run.case]) for run in missing]
        finished = len(runs) - len(missing)

        def done(job: Job, failure: str | None) -> None:
            nonlocal finished
            folder.keep(job.out.name, failure)
            finished += 1
            progress(finished, len(runs))

        progress(finished, len(runs))
        try:
            if work and client:
                cluster.run_on_cluster(client, work, done, notice)
            elif work:
                run_locally([job for job, _ in work], jobs or cores(), done)
        except Abort as error:
            raise OSError(f"{error}\n{finished} of {len(runs)} runs are kept in {folder.path}.") from None
        return _conclude(grid, name, chosen, folder, notice)


def _job(run: Run, inputs: list[Input], folder: StudyFolder) -> Job:
    described = [input_entry(file.key, file.path, file.sha256, folder.run(run.name)) for file in inputs]
    return Job(run.source, folder.draft(run.name).absolute(), described)


def _conclude(
    grid: Grid,
    name: str,
    chosen: dict[str, FigureSection],
    folder: StudyFolder,
    notice: Callable[[str], object],
) -> Results:
    from agentsim._report.study_figure import draw

    outcomes = tables.read_outcomes(grid, folder)
    runs = [run.row for found in outcomes.values() for run in found]
    summary, decades = tables.summarise(grid, outcomes), tables.decades(grid, outcomes)
    for file, rows in ("runs.csv", runs), ("summary.csv", summary), ("decades.csv", decades):
        if rows:
            write_csv(folder.path / file, rows[0], (list(row.values()) for row in rows))
    sheets = [display.medians(grid, summary), *([display.slopes(grid, decades)] if decades else [])]
    more = [display.means(grid, summary)] * (len(grid.seeds) > 1) + [troubles := display.troubles(runs)]
    pictures = {}
    (folder.path / "figures").mkdir()
    for stem, figure in chosen.items():
        chart = figures.chart(grid, figure, outcomes, decades)
        pictures[draw(chart, folder.path / "figures" / stem)] = chart.caption()
    write_page(folder.path / "report.html", name, sheets + more, pictures, display.listing(grid))
    if troubles.rows:
        where, status, cause = troubles.rows[0]
        notice(f"{len(troubles.rows)} of {len(runs)} runs broke off. The first, {where}, {status}: {cause}")
    if violated := sum(row["violated"] for row in summary):
        notice(f"η was violated in {violated} of {len(runs)} runs; see eta_violations in runs.csv")
    if grid.section.target is not None and all(row[grid.metric] is None for row in runs):
        notice(f"no run has a last {grid.metric}; choose another study.metric for the target")
    if early := sum(row.get("iterations_to_target") == 0 for row in runs):
        notice(
            f"{early} of {len(runs)} runs start with {grid.metric} at the target, so their cost to it is 0; "
            "choose another study.target or study.metric"
        )
    return Results(folder.path, runs, summary, decades, sheets)
