"""The commands that run a study, and list those that a service keeps."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cutline
from cutline.cli.analyse import Out
from cutline.cli.browse import PANEL, Limit, to_the_minute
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
    from cutline.cli.terminal import ShowProgress
    from cutline.client.runs import Run


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    app.command(rich_help_panel="Analyse")(study)
    app.command(rich_help_panel=PANEL)(studies)


def study(
    file: Annotated[str, typer.Argument(metavar="STUDY", help="The study, in YAML, or the id of one that is saved.")],
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", "-i", metavar="NAME=PATH", help="A file or a dataset's id, for each input."),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="With no --input, where NAME.* is. Default: beside the study."),
    ] = None,
    out: Out = Path("results"),
    tables: Tables = TableFormat.csv,
    figures: Figures = FigureFormat.svg,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Run a study's steps, print what they found, and write a folder for each.

    With no service configured or running here, a private one is started for this run.
    """
    with reporting_failure(as_json):
        from cutline.cli import workflow
        from cutline.cli.study_files import find_inputs, is_id, read_study
        from cutline.cli.terminal import print_line, progress_bar
        from cutline.client.discovery import find_url
        from estimators.registry import find_method

        url, is_saved = find_url(url), is_id(file)
        if is_saved:
            with cutline.Client(url, key) as client:
                definition: dict[str, Any] = client.study(file)
        else:
            definition = read_study(Path(file))
        files = find_inputs(definition, inputs or [], folder or (None if is_saved else Path(file).parent))
        kept = {path.resolve() for path in files.values() if isinstance(path, Path)}
        methods = {step["name"]: find_method(step["method"]) for step in definition["steps"]}
        workflow.prepare_folder(out)
        with progress_bar() as show, workflow.connect(methods.values(), url, key, show) as client:
            # The same file is the same study, so its runs share one address for the latest result.
            digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
            show("Uploading the files", None)
            run = client.run_study(file if is_saved else client.create_study(definition, idempotency_key=digest), files)
            workflow.print_reading_notes(client, run.inputs.values())
            _follow(run, show)
            show("Writing the reports and the tables", 1)
            saved = {name: workflow.save(run.result(name), out / name, tables, figures, kept) for name in methods}
        if as_json:
            return print_json({**run, "steps": {name: result.as_json() for name, result in saved.items()}})
        for name, result in saved.items():
            workflow.print_finding(methods[name], result)
            print_line()
        if url:
            print_line(f"This was run {run.id} of the study {run.study}.", "dim")


def studies(
    id: Annotated[str | None, typer.Argument(metavar="[ID]", help="List this study's runs.")] = None,
    limit: Limit = 50,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """List the saved studies, or the runs of one."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli.terminal import print_table

        found: list[Any] = client.runs(id, limit) if id else client.studies(limit)
        if as_json:
            print_json({"items": found})
        elif id:
            rows = [(r.id, r.status, to_the_minute(r.created_at), r.error["detail"] if r.error else "") for r in found]
            print_table(["Run", "Status", "Created (UTC)", "Error"], rows)
        else:
            rows = [(s.id, s.name, ", ".join(s.inputs), to_the_minute(s.updated_at)) for s in found]
            print_table(["Study", "Name", "Inputs", "Changed (UTC)"], rows)


def _follow(run: "Run", show: "ShowProgress") -> None:
    """Wait for every step. An interrupt cancels the run."""

    def on_progress(run: "Run") -> None:
        if started := [name for name, job in run.jobs.items() if job]:
            progress = run.job(started[-1]).progress
            show(f"{started[-1]}: {progress['stage']}", (len(started) - 1 + progress["fraction"]) / len(run.jobs))

    try:
        run.wait(on_progress=on_progress).succeeded()
    except KeyboardInterrupt:
        with suppress(cutline.CutlineError):
            run.cancel()
        raise
