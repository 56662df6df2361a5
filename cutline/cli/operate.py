"""The operator's commands: serve, worker, migrate and keys. They act on the database, not through the API."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from service.store.database import Database

keys = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    panel = "Running the service"
    for command in (serve, worker, migrate):
        app.command(rich_help_panel=panel)(command)
    app.add_typer(keys, name="keys", rich_help_panel=panel)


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
    with _database():
        typer.echo("The database is up to date.")


@keys.command()
def create(
    tenant: Annotated[str, typer.Option(help="Whose key it is. A new name makes a new tenant.")],
    name: Annotated[str | None, typer.Option(help="A note of who holds it.")] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="It cannot upload, run, cancel or delete.")] = False,
    expires_in_days: Annotated[float | None, typer.Option(min=0, max=36_500, help="When it stops working.")] = None,
    operator: Annotated[bool, typer.Option("--operator", help="It reads every tenant's /metrics.")] = False,
) -> None:
    """Print a new key, alone on standard output. It cannot be shown again."""
    from service.store.keys import create_key

    expires = None if expires_in_days is None else datetime.now(UTC) + timedelta(days=expires_in_days)
    with _database() as database:
        typer.echo(create_key(database, tenant, name=name, read_only=read_only, operator=operator, expires_at=expires))


@keys.command("list")
def list_all(
    tenant: Annotated[str | None, typer.Option(help="Only this tenant's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the keys by id. The keys themselves are not stored."""
    from service.store.keys import list_keys

    with _database() as database:
        found = list_keys(database, tenant)
    if as_json:
        fields = [{name: value for name, value in key._mapping.items() if name != "digest"} for key in found]
        typer.echo(json.dumps(fields, default=datetime.isoformat, indent=2))
        return
    for key in found:
        marks = {
            "read-only": key.read_only,
            "operator": key.operator,
            f"expires {key.expires_at and key.expires_at.strftime('%Y-%m-%d %H:%M UTC')}": key.expires_at,
            "revoked": key.revoked_at,
        }
        state = ", ".join(mark for mark, applies in marks.items() if applies) or "full access"
        typer.echo(
            f"{key.id:<28}  {key.tenant:<20}  made {key.created_at:%Y-%m-%d}  {state}  {key.name or ''}".rstrip()
        )


@keys.command()
def revoke(key: Annotated[str, typer.Argument(help="The key's id, or the key itself.")]) -> None:
    """Stop a key from working, at once."""
    from service.store.keys import revoke_key

    with _database() as database:
        typer.echo(f"Revoked {revoke_key(database, key)}.")


@contextmanager
def _database() -> Iterator["Database"]:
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
        detail = error.detail
        if error.code == "database_unavailable":
            cause = str(getattr(error.__cause__, "orig", error.__cause__)).strip().splitlines()[0]
            detail = f"The database does not answer: {cause}. Check CUTLINE_DATABASE_URL, and that its server runs."
        typer.echo(f"Error: {detail}", err=True)
        raise typer.Exit(1) from None
