"""Rewriting the generated table in a page of the manual."""

from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
START, END = "<!-- generated -->", "<!-- /generated -->"


def replace_rows(page: str, header: str, rows: Sequence[str]) -> None:
    """Rows are grouped by their first cell. A group that is not among `rows` stays as it was."""
    before, rest = (DOCS / page).read_text().split(START)
    table, after = rest.split(END)
    fresh = {_group(row) for row in rows}
    kept = [row for row in table.strip().splitlines()[2:] if _group(row) not in fresh]
    body = "\n".join([header, *sorted([*kept, *rows], key=_group)])
    (DOCS / page).write_text(f"{before}{START}\n\n{body}\n\n{END}{after}")


def _group(row: str) -> str:
    return row.split("|")[1].strip()
