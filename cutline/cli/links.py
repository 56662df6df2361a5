"""The commands that make, list and revoke links, which serve a public view without a key."""

from typing import Annotated

import typer

import cutline
from cutline.cli.browse import Limit, to_the_minute
from cutline.cli.options import AsJson, Key, Url, print_json, reporting_failure

commands = typer.Typer(help="Make, list and revoke links that need no key.", no_args_is_help=True)


@commands.command()
def create(
    target: Annotated[str, typer.Argument(metavar="JOB", help="The job's id, or a whole path.")],
    file: Annotated[str, typer.Argument(help="Such as report, bundle.zip or tables/findings.csv.")] = "report",
    expires_in_days: Annotated[float, typer.Option(help="When it stops working.")] = 30,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Print a new link, alone on standard output. It cannot be shown again."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        link = client.create_link(target, file, expires_in_days=expires_in_days)
        print_json(link) if as_json else typer.echo(link.url)


@commands.command("list")
def list_all(limit: Limit = 50, url: Url = None, key: Key = None, as_json: AsJson = False) -> None:
    """List the links by id."""
    with reporting_failure(as_json), cutline.Client(url, key) as client:
        from cutline.cli.terminal import print_table

        found = client.links(limit)
        rows = [
            (each.id, "revoked" if each.revoked_at else to_the_minute(each.expires_at), each.path) for each in found
        ]
        print_json({"items": found}) if as_json else print_table(["Link", "Expires (UTC)", "Path"], rows)


@commands.command()
def revoke(link: Annotated[str, typer.Argument(help="The link's id.")], url: Url = None, key: Key = None) -> None:
    """Stop a link from working, at once."""
    with reporting_failure(False), cutline.Client(url, key) as client:
        client.revoke_link(link)
        typer.echo(f"Revoked {link}.")
