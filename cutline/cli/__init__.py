"""The command line. Commands import what they need when they run, so `--help` is quick."""

import typer

from cutline.cli import analyse, browse, keys, links, operate, studies

app = typer.Typer(
    name="cutline",
    no_args_is_help=True,
    add_completion=False,
    # A trace's local variables would print keys and people's records.
    pretty_exceptions_enable=False,
)
analyse.register(app)
browse.register(app)
studies.register(app)
app.add_typer(links.commands, name="links", rich_help_panel=browse.PANEL)


@app.callback()
def _about() -> None:
    """What a programme did, from the cutoffs, lotteries and borders that decided who got it."""


operate.register(app)
app.add_typer(keys.commands, name="keys", rich_help_panel=operate.PANEL)


def main() -> None:
    """Run the command line."""
    app(prog_name="cutline")
