"""The commands that look at a running service: `jobs`, `fetch`, `cancel` and `datasets`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cutline
from cutline.cli.analyse import Out
from cutline.cli.options import (
    AsJson,
    FigureFormat,
    Figures,
    Key,
    TableFormat,
    Tables,
    Url,
    print_json,
    reporting_failure,
)

if TYPE_CHECKING:
    from cutline.client.records import Dataset, Job

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")]
OneId = Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this one alone, in full.")]
Limit = Annotated[int, typer.Option("--limit", "-n", min=1, help="How many to list, newest first.")]


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (jobs, fetch, cancel, datasets):
        app.command(rich_help_panel="Look at a running service")(command)


def jobs(id: OneId = None, limit: Limit = 50, url: Url = None, key: Key = None, as_json: AsJson = False) -> None:
    """List jobs, or show one."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli.terminal import print_line

        found = [client.job(id)] if id else client.jobs(limit)
        if as_json:
            print_json(found[0] if id else {"items": found})
            return
        _print_jobs(found)
        if id and found[0].error:
            print_line(found[0].error["detail"])


def fetch(
    job: JobId,
    out: Out = Path("results"),
    tables: Tables = TableFormat.csv,
    figures: Figures = FigureFormat.svg,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Wait for a job, print what it found, and write its report and tables."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli import workflow
        from cutline.cli.terminal import progress_bar
        from estimators.registry import find_method

        found = client.job(job)
        workflow.prepare_folder(out)
        with progress_bar() as show:
            saved = workflow.save(workflow.follow(found, show), out, tables, figures, ())
        if as_json:
            print_json(saved.as_json())
        else:
            workflow.print_finding(find_method(found.method), saved)


def cancel(job: JobId, url: Url = None, key: Key = None, as_json: AsJson = False) -> None:
    """Stop a job. One that has already ended stays as it is."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        cancelled = client.cancel(job)
        if as_json:
            print_json(cancelled)
        else:
            _print_jobs([cancelled])


def datasets(id: OneId = None, limit: Limit = 50, url: Url = None, key: Key = None, as_json: AsJson = False) -> None:
    """List datasets, or show one with its columns and how it was read."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        found = [client.dataset(id)] if id else client.datasets(limit)
        if as_json:
            print_json(found[0] if id else {"items": found})
            return
        _print_datasets(found)
        if id:
            _print_columns(found[0])


def _print_jobs(found: Sequence["Job"]) -> None:
    from cutline.cli.terminal import print_table

    rows = [(job.id, job.method, _status(job), _minute(job.created_at), job.get("label") or "") for job in found]
    print_table(["Job", "Method", "Status", "Created (UTC)", "Label"], rows)


def _status(job: "Job") -> str:
    if job.status == "running":
        return f"running, {job.progress['fraction'] or 0:.0%}"
    return f"failed: {job.error['code']}" if job.status == "failed" and job.error else job.status


def _print_datasets(found: Sequence["Dataset"]) -> None:
    from cutline.cli.terminal import print_table

    rows = [(d.id, d.name, f"{d.rows:,}", str(len(d.columns)), _minute(d.created_at)) for d in found]
    print_table(["Dataset", "Name", "Rows", "Columns", "Created (UTC)"], rows, numeric=["Rows", "Columns"])


def _print_columns(dataset: "Dataset") -> None:
    from cutline.cli.terminal import print_line, print_table

    print_line()
    rows = [(column["name"], column["type"], f"{column['missing']:,}") for column in dataset.columns]
    print_table(["Column", "Type", "Missing"], rows, numeric=["Missing"])
    for note in dataset.notes:
        print_line(f"Note: {note}")


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")
