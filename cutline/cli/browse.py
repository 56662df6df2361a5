"""The commands that look at a running service: `jobs`, `fetch`, `cancel` and `datasets`."""

import json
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

PANEL = "Look at a running service"
JobId = Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")]
OneId = Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this one alone, in full.")]
Limit = Annotated[int, typer.Option("--limit", "-n", min=1, help="How many to list, newest first.")]


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (jobs, fetch, cancel, datasets):
        app.command(rich_help_panel=PANEL)(command)


def jobs(
    id: OneId = None,
    limit: Limit = 50,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    status: Annotated[str | None, typer.Option(help="Only jobs with this status.")] = None,
    method: Annotated[str | None, typer.Option(help="Only jobs of this method.")] = None,
    label: Annotated[str | None, typer.Option(help="Only jobs with exactly this label.")] = None,
    dataset: Annotated[str | None, typer.Option(metavar="ID", help="Only jobs that read this dataset.")] = None,
    created_after: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2026-03-01, in UTC.")] = None,
    created_before: Annotated[str | None, typer.Option(metavar="TIME", help="Likewise.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Print a line at each change of one job, until it ends.")
    ] = False,
) -> None:
    """List jobs, or show one."""
    if follow and not id:
        raise typer.BadParameter("Give the id of the job to follow.", param_hint="--follow")
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli.terminal import print_line

        if id and follow:
            for job in client.job(id).events():
                stage = "" if job.done or job.status == "queued" else f": {job.progress['stage']}"
                print(json.dumps(job), flush=True) if as_json else print_line(_status(job) + stage)
            return
        times = {"created_after": created_after, "created_before": created_before}
        filters = {"status": status, "method": method, "label": label, "dataset": dataset, **times}
        found = [client.job(id)] if id else client.jobs(limit, **filters)
        if as_json:
            print_json(found[0] if id else {"items": found})
            return
        _print_jobs(found)
        if id and found[0].error:
            print_line(found[0].error["detail"])
        if id and found[0].get("request"):
            print_line(f"Request: {json.dumps(found[0].request, ensure_ascii=False)}")


def fetch(
    job: JobId,
    out: Out = Path("results"),
    tables: Tables = TableFormat.csv,
    figures: Figures = FigureFormat.svg,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    public: Annotated[bool, typer.Option("--public", help="Write only what the report shows.")] = False,
    as_zip: Annotated[bool, typer.Option("--zip", help="Write everything as one file, bundle.zip.")] = False,
) -> None:
    """Wait for a job, print what it found, and write its report and tables."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli import workflow
        from cutline.cli.terminal import print_line, progress_bar
        from estimators.registry import find_method

        found = client.job(job)
        workflow.prepare_folder(out)
        if public and not as_zip and any(out.iterdir()):
            message = f"{out} is not empty, and what is there may not be public. Give another folder with --out."
            raise cutline.Conflict(message, {"code": "file_exists"})
        with progress_bar() as show:
            result = workflow.follow(found, show)
        result = result.public() if public else result
        if as_zip:
            result.bundle(bundle := out.absolute() / "bundle.zip", tables, figures)
            print_json({"job": found.id, "bundle": str(bundle)}) if as_json else print_line(str(bundle), wrap=False)
            return
        saved = workflow.save(result, out, tables, figures, ())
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

    rows = [(job.id, job.method, _status(job), to_the_minute(job.created_at), job.get("label") or "") for job in found]
    print_table(["Job", "Method", "Status", "Created (UTC)", "Label"], rows)


def _status(job: "Job") -> str:
    if job.status == "running":
        return f"running, {job.progress['fraction'] or 0:.0%}"
    return f"failed: {job.error['code']}" if job.status == "failed" and job.error else job.status


def _print_datasets(found: Sequence["Dataset"]) -> None:
    from cutline.cli.terminal import print_table

    rows = [(d.id, d.name, f"{d.rows:,}", str(len(d.columns)), to_the_minute(d.created_at)) for d in found]
    print_table(["Dataset", "Name", "Rows", "Columns", "Created (UTC)"], rows, numeric=["Rows", "Columns"])


def _print_columns(dataset: "Dataset") -> None:
    from cutline.cli.terminal import print_line, print_table

    print_line()
    rows = [(column["name"], column["type"], f"{column['missing']:,}") for column in dataset.columns]
    print_table(["Column", "Type", "Missing"], rows, numeric=["Missing"])
    for note in dataset.notes:
        print_line(f"Note: {note}")


def to_the_minute(time: str) -> str:
    """One of the API's times, as a list shows it."""
    return time[:16].replace("T", " ")
