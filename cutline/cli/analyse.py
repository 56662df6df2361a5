"""The commands that run a method: `run`, `demo`, `example` and `methods`."""

import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from cutline.cli.options import (
    AsJson,
    FigureFormat,
    Figures,
    Key,
    MethodName,
    TableFormat,
    Tables,
    Url,
    print_json,
    reporting_failure,
)

Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the report and the tables.")]

# The demo of a method that others build on goes on to one of them.
_FOLLOW_UPS = {"latent-rd": "reform"}


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (demo, methods, example, run):
        app.command(rich_help_panel="Analyse")(command)


def run(
    method: MethodName,
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="The request, in YAML. A `dataset` may be a path.")],
    out: Out = Path("results"),
    tables: Tables = TableFormat.csv,
    figures: Figures = FigureFormat.svg,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Upload the files, check the request and print it, but run nothing.")
    ] = False,
) -> None:
    """Run an analysis, print what it found, and write its report and tables.

    With no service configured or running here, a private one is started for this run.
    """
    with reporting_failure(as_json):
        from cutline.cli import workflow
        from cutline.cli.plan import read_plan
        from cutline.cli.spec_yaml import as_yaml
        from cutline.cli.terminal import print_line, print_note, progress_bar
        from cutline.client.discovery import find_url

        url = find_url(url)
        plan = read_plan(method, spec, ids_allowed=url is not None)
        if dry_run:
            # What builds on a fit can be checked only against that fit.
            first = plan.first
            with progress_bar() as show, workflow.connect([plan.first.method], url, key, show) as client:
                request = client.dry_run(first.method.name, **first.request)
            if plan.parent:
                print_note(f"This is the {first.method.name} request, which must run before the other can be checked.")
            print_json({"request": request}) if as_json else print_line(as_yaml(request).rstrip(), wrap=False)
            return
        workflow.prepare_folder(out)
        with progress_bar() as show, workflow.connect([plan.first.method], url, key, show) as client:
            result = workflow.run_plan(client, plan, show)
            show("Writing the report and the tables", 1)
            saved = workflow.save(result, out, tables, figures, plan.files)
        if as_json:
            print_json(saved.as_json())
        else:
            workflow.print_finding(plan.method, saved)


def demo(
    method: MethodName = "geo-match",
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder. Default: cutline-demo/METHOD.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a simulated study through a private service, and compare the estimates with the truth."""
    with reporting_failure(as_json), TemporaryDirectory(prefix="cutline-") as scratch:
        from cutline.cli import workflow
        from cutline.cli.example_files import SPEC_NAME, write_example
        from cutline.cli.plan import read_plan
        from cutline.cli.terminal import print_line, progress_bar
        from estimators.registry import find_method

        last = find_method(_FOLLOW_UPS.get(method, method))
        out = out or Path("cutline-demo", method)
        workflow.prepare_folder(out)
        write_example(last, Path(scratch))
        plan = read_plan(last.name, Path(scratch, SPEC_NAME))
        steps = (
            [(plan.parent, out), (plan, out / last.name)] if plan.parent and method in _FOLLOW_UPS else [(plan, out)]
        )
        shown, result = [], None
        with progress_bar() as show, workflow.connect([plan.first.method], None, None, show) as client:
            for step, folder in steps:
                result = workflow.run_plan(client, step, show, fit=result)
                show("Writing the report and the tables", 1)
                shown.append((step.method, workflow.save(result, folder, TableFormat.csv, FigureFormat.svg, ())))
        if as_json:
            first, *sequels = ({**saved.as_json(), "truth": ran.example.truth} for ran, saved in shown)
            print_json(first | {sequel["method"]: sequel for sequel in sequels})
            return
        for ran, saved in shown:
            workflow.print_finding(ran, saved, ran.example.truth)
            print_line()
        print_line(f"To start from these files: cutline example {method} my-study", "dim")


def example(
    method: Annotated[
        str, typer.Argument(metavar="METHOD", help="A method; or district or voters, for a whole study.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to. It is made if need be.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there already.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write simulated files and a spec to start from."""
    with reporting_failure(as_json):
        from cutline.cli.example_files import EXAMPLE_STUDIES, SPEC_NAME, STUDY_NAME, write_example, write_example_study
        from cutline.cli.terminal import print_line
        from estimators.registry import find_method

        if method in EXAMPLE_STUDIES:
            files = write_example_study(method, folder, force=force)
            spec, verb = str(folder / STUDY_NAME), ["study"]
        else:
            files = write_example(find_method(method), folder, force=force)
            spec, verb = str(folder / SPEC_NAME), ["run", method]
        if as_json:
            print_json({"method": method, "spec": spec, "files": [str(path) for path in files]})
            return
        for path in files:
            print_line(f"Wrote {path}", wrap=False)
        command = shlex.join(["cutline", *verb, spec, "--out", str(folder / "results")])
        print_line(f"Run it with: {command}", wrap=False)


def methods(as_json: AsJson = False) -> None:
    """List the methods, and the question that each answers."""
    from cutline.cli.terminal import print_line
    from estimators.registry import all_methods

    if as_json:
        print_json({"items": [{"name": m.name, "title": m.title, "question": m.question} for m in all_methods()]})
    else:
        for method in all_methods():
            print_line(method.name, "bold")
            print_line(f"  {method.question}")
