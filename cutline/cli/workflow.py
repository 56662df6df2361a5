"""One analysis from the terminal: send it, follow it, save what it made and say what it found."""

import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from cutline.cli.options import FigureFormat, TableFormat
from cutline.cli.plan import Plan
from cutline.cli.private_service import private_service
from cutline.cli.terminal import ShowProgress, print_line, print_note, print_table
from cutline.client.api import Client
from cutline.client.errors import CutlineError, InvalidRequest
from cutline.client.records import Job
from cutline.client.result import Result
from estimators.core.method import Method, Replicated
from estimators.core.result import SMALLEST_GROUP
from estimators.output.findings import FINDINGS
from service.reports.estimates import HEADLINE_ROWS, estimates_grid, in_term_order, main_rows
from service.reports.remarks import severity_of

_MOST_WARNINGS = 10
# The heading and the style of each severity.
_SEVERITY_STYLES = {"serious": ("Serious warning", "red"), "caution": ("Warning", "yellow"), "note": ("Note", "dim")}


@dataclass(frozen=True)
class SavedResult:
    """A result, and the folder that its files were written to."""

    result: Result
    folder: Path
    findings: list[dict[str, Any]]

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def as_json(self) -> dict[str, Any]:
        return {**self.result.document, "job": self.result.job_id, "report": str(self.report)}


def prepare_folder(folder: Path) -> None:
    """Make the folder, and find out now, not after an hour's work, whether results can be written to it."""
    folder.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=folder).close()


@contextmanager
def connect(methods: Iterable[Method[Any]], url: str | None, key: str | None, show: ShowProgress) -> Iterator[Client]:
    """Yield a client of `url`, or else of a private service, which gets several workers only for replications."""
    with ExitStack() as stack:
        if url is not None:
            yield stack.enter_context(Client(url, key))
            return
        show("Starting a private service", None)
        shares_work = any(isinstance(method.run, Replicated) for method in methods)
        yield stack.enter_context(private_service(None if shares_work else 1))


def run_plan(client: Client, plan: Plan, show: ShowProgress, fit: Result | None = None) -> Result:
    """Run a plan, after its parent unless `fit` is that one's result. An interrupt cancels the job."""
    if plan.parent is not None and fit is None:
        fit = run_plan(client, plan.parent, show)
        print_note(f"The {plan.parent.method.name} fit is job {fit.job_id}.")
        for warning in fit.warnings:
            print_note(f"{_heading(warning)} on the fit: {warning['message']}")
    if "idempotency_key" in plan.request:
        raise InvalidRequest("'idempotency_key' is not a field of a spec. Remove it.")
    show(f"{plan.method.name}: sending the request", None)
    job = client.submit(plan.method.name, **(plan.request if fit is None else {**plan.request, "fit": fit}))
    try:
        result = follow(job, show)
    except KeyboardInterrupt:
        with suppress(CutlineError):
            job.cancel()
        raise
    if fit is None:
        print_reading_notes(client, result.provenance["datasets"])
    return result


def follow(job: Job, show: ShowProgress) -> Result:
    """Wait for a job's result, showing its progress."""

    def on_progress(job: Job) -> None:
        stage = "waiting for a worker" if job.status == "queued" else job.progress["stage"] or "starting"
        show(f"{job.method}: {stage}", job.progress["fraction"])

    return job.result(on_progress=on_progress)


def print_reading_notes(client: Client, datasets: Iterable[str]) -> None:
    """A private service takes its datasets with it, so this is the one chance to see how the files were read."""
    for dataset in map(client.dataset, datasets):
        for note in dataset.notes:
            print_note(f"{dataset.name}: {note}")


def save(
    result: Result, folder: Path, tables: TableFormat, figures: FigureFormat, inputs: Collection[Path]
) -> SavedResult:
    """Write a result's JSON, tables, report and figures to `folder`, replacing none of the `inputs`."""

    def write(path: Path, content: bytes) -> None:
        # A table may have the name of the file that it came from.
        while path.resolve() in inputs:
            path = path.with_stem(f"{path.stem}-result")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    findings = json.loads(result.export(FINDINGS, "json")) if FINDINGS in result.tables else []
    saved = SavedResult(result, folder.absolute(), findings)
    write(folder / "result.json", json.dumps(result.document, indent=2).encode())
    for name in result.tables:
        write(folder / Path(f"{name}.{tables}").name, result.export(name, tables))
    write(saved.report, result.report().encode())
    for name in result.figures if figures != FigureFormat.none else ():
        write(folder / "figures" / Path(f"{name}.{figures}").name, result.figure(name, figures))
    return saved


def print_finding(method: Method[Any], saved: SavedResult, truth: str = "") -> None:
    """Print the summary, the main estimates and the warnings, and for a simulated study its `truth`."""
    result = saved.result
    print_line(result.provenance["spec"].get("label") or method.title, "bold")
    print_line()
    print_line(result.summary)
    if result.document["estimates"]:
        print_line()
        _print_estimates(method, saved.findings, result.document["estimates"])
    shown = max(_MOST_WARNINGS, sum(severity_of(warning) == "serious" for warning in result.warnings))
    for warning in result.warnings[:shown]:
        print_line()
        print_line(
            f"{_heading(warning)} ({warning['code']}): {warning['message']}", _SEVERITY_STYLES[severity_of(warning)][1]
        )
    if len(result.warnings) > shown:
        print_line(f"{len(result.warnings) - shown} more warnings are in the report.", "yellow")
    print_line()
    if truth:
        print_line(f"What the simulation built in: {truth}")
        print_line()
    print_line(f"Report: {saved.report}", wrap=False)
    print_line(f"Tables: {', '.join(result.tables)}, in the same folder")


def _heading(warning: dict[str, Any]) -> str:
    return _SEVERITY_STYLES[severity_of(warning)][0]


def _print_estimates(method: Method[Any], findings: list[dict[str, Any]], estimates: list[dict[str, Any]]) -> None:
    if not findings and len(estimates) <= HEADLINE_ROWS:
        rows = in_term_order(estimates, method.headline)
    else:
        rows = main_rows(findings, estimates, method.headline)
    grid = estimates_grid(rows, method.labels, brief=True)
    if grid.shared:
        print_line("   ".join(f"{heading}: {value}" for heading, value in grid.shared))
    headings = [column.heading for column in grid.columns]
    print_table(headings, grid.rows, [column.heading for column in grid.columns if column.numeric], grid.bands)
    if grid.withholds:
        print_line(f"* A group of fewer than {SMALLEST_GROUP}. Its numbers are in the table of estimates only.", "dim")
    if len(rows) < len(estimates):
        print_line(f"{len(rows)} of {len(estimates):,} estimates. The table of estimates has them all.", "dim")
