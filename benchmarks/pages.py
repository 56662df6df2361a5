"""Rewriting the generated table in a page of the manual."""

import fcntl
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
START, END = "<!-- generated -->", "<!-- /generated -->"


def replace_rows(page: str, header: str, rows: Sequence[str], key_cells: int = 1) -> None:
    """Rows are grouped by their first `key_cells` cells. A group that is not among `rows` stays as it was, and the
    others keep their places. Two runs may do this at once."""
    with (DOCS / page).open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        before, rest = file.read().split(START)
        table, after = rest.split(END)
        groups = _grouped(table.strip().splitlines()[2:], key_cells) | _grouped(rows, key_cells)
        ordered = [row for key in sorted(groups, key=lambda key: key[0]) for row in groups[key]]
        file.seek(0)
        file.write("\n".join([f"{before}{START}\n", header, *ordered, f"\n{END}{after}"]))
        file.truncate()


def _grouped(rows: Sequence[str], key_cells: int) -> dict[tuple[str, ...], list[str]]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        groups.setdefault(tuple(cell.strip() for cell in row.split("|")[1 : 1 + key_cells]), []).append(row)
    return groups
