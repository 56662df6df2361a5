"""The operator's commands: serve, worker, migrate and compile."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from service.store.database import Database

PANEL = "Running the service"


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (serve, worker, migrate):
        app.command(rich_help_panel=PANEL)(command)
    app.command("compile", rich_help_panel=PANEL)(compile_kernels)


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 picks a free port.")] = 8000,
    workers: Annotated[
        int | None, typer.Option(min=0, show_default="the cores", help="Worker processes. 0 runs the API alone.")
    ] = None,
) -> None:
    """Migrate, then run the API and a Celery worker."""
    with _explained():
        from cutline import processes

        processes.serve(host, port, workers)


def worker(
    concurrency: Annotated[int | None, typer.Option(min=1, show_default="the cores", help="Worker processes.")] = None,
) -> None:
    """Run a worker alone, on any machine that reaches the database, the broker and the storage."""
    with _explained():
        from cutline import processes

        processes.work(concurrency)


def migrate() -> None:
    """Bring the database up to this version. Safe to repeat, and while other processes start."""
    with open_database():
        typer.echo("The database is up to date.")


def compile_kernels() -> None:
    """Compile the estimators' kernels now, as when an image is built, so that no first job waits for that."""
    from estimators.warm_up import compile_all

    compile_all()
    typer.echo("The kernels are compiled.")


@contextmanager
def open_database() -> Iterator["Database"]:
    """The migrated database. A fault ends the command with one line."""
    from service.settings import read_settings
    from service.store import migrate as migrations
    from service.store.database import Database

    with _explained(), closing(Database(read_settings())) as database:
        migrations.migrate(database)
        yield database


@contextmanager
def _explained() -> Iterator[None]:
    from estimators.core.errors import CutlineError

    try:
        yield
    except CutlineError as error:
        from service.store.database import explain_to_operator

        typer.echo(
            f"Error: {explain_to_operator(error) if error.code == 'database_unavailable' else error.detail}", err=True
        )
        raise typer.Exit(1) from None
