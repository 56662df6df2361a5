"""The commands that make, list and revoke keys: in the database for an operator, or over HTTP for a tenant's admin."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

import typer

import cutline
from cutline.cli.browse import to_the_minute
from cutline.cli.operate import open_database
from cutline.cli.options import reporting_failure

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)

Service = Annotated[str | None, typer.Option("--url", help="Go through this service, and not to the database.")]
AdminKey = Annotated[str | None, typer.Option("--key", help="With --url, an admin's key. Default: CUTLINE_API_KEY.")]


@commands.command()
def create(
    tenant: Annotated[str | None, typer.Option(help="Whose key it is. A new name makes a new tenant.")] = None,
    name: Annotated[str | None, typer.Option(help="A note of who holds it.")] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="It cannot upload, run, cancel or delete.")] = False,
    expires_in_days: Annotated[float | None, typer.Option(min=0, max=36_500, help="When it stops working.")] = None,
    operator: Annotated[bool, typer.Option("--operator", help="It reads every tenant's /metrics.")] = False,
    admin: Annotated[bool, typer.Option("--admin", help="It manages its tenant's keys over HTTP.")] = False,
    public: Annotated[bool, typer.Option("--public", help="It reads the public view, and nobody's rows.")] = False,
    url: Service = None,
    admin_key: AdminKey = None,
) -> None:
    """Print a new key, alone on standard output. It cannot be shown again."""
    if url or admin_key:
        if tenant or operator or admin or not name:
            raise typer.BadParameter("Through a service, give --name, and none of --tenant, --operator and --admin.")
        with reporting_failure(False), cutline.Client(url, admin_key) as client:
            access = "public" if public else "read_only" if read_only else "full"
            return typer.echo(client.create_key(name, access, expires_in_days=expires_in_days).key)
    if tenant is None:
        raise typer.BadParameter("Say whose key it is, or with an admin's key give --url.", param_hint="--tenant")
    from service.store.keys import create_key

    expires = None if expires_in_days is None else datetime.now(UTC) + timedelta(days=expires_in_days)
    rights: Any = {"read_only": read_only, "operator": operator, "admin": admin, "public": public}
    with open_database() as database:
        typer.echo(create_key(database, tenant, name=name, expires_at=expires, **rights))


@commands.command("list")
def list_all(
    tenant: Annotated[str | None, typer.Option(help="Only this tenant's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    url: Service = None,
    admin_key: AdminKey = None,
) -> None:
    """List the keys by id. The keys themselves are not stored."""
    if url or admin_key:
        with reporting_failure(as_json), cutline.Client(url, admin_key) as client:
            listed = json.dumps(client.keys(), indent=2)
    else:
        from service.store.keys import list_keys

        with open_database() as database:
            rows = [key._asdict() for key in list_keys(database, tenant)]
        fields = [{name: value for name, value in row.items() if name != "digest"} for row in rows]
        listed = json.dumps(fields, default=datetime.isoformat, indent=2)
    if as_json:
        return typer.echo(listed)
    from cutline.cli.terminal import print_line

    for key in json.loads(listed):
        print_line(_line(key), wrap=False)


@commands.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id, or without --url the key itself.")],
    url: Service = None,
    admin_key: AdminKey = None,
) -> None:
    """Stop a key from working, at once, and with it the links that it made."""
    if url or admin_key:
        if not key.startswith("key_"):
            raise typer.BadParameter("Through a service, give the key's id, which `cutline keys list` shows.")
        with reporting_failure(False), cutline.Client(url, admin_key) as client:
            client.revoke_key(key)
            return typer.echo(f"Revoked {key}.")
    from service.store.keys import revoke_key

    with open_database() as database:
        typer.echo(f"Revoked {revoke_key(database, key)}.")


def _line(key: Mapping[str, Any]) -> str:
    public = key.get("public") or key.get("access") == "public"
    marks = {
        "public": public,
        "read-only": not public and (key.get("read_only") or key.get("access") == "read_only"),
        "admin": key["admin"],
        "operator": key.get("operator"),
        f"expires {to_the_minute(key['expires_at'] or '')} UTC": key["expires_at"],
        "revoked": key["revoked_at"],
    }
    state = ", ".join(mark for mark, applies in marks.items() if applies) or "full access"
    tenant = f"{key['tenant']:<20}  " if "tenant" in key else ""
    return f"{key['id']:<28}  {tenant}made {key['created_at'][:10]}  {state}  {key['name'] or ''}".rstrip()
