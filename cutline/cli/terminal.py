"""What the commands print. Results go to standard output; progress, notes and errors to standard error."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

# A file's own text must not move the cursor or retitle the window.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_ASCII = str.maketrans({"−": "-", "–": "-", "•": "*"})
_UNWRAPPED = 10_000

ShowProgress = Callable[[str, float | None], None]


def print_line(text: str = "", style: str = "", *, wrap: bool = True) -> None:
    """Only a terminal gets wrapped lines, so that a program can search the rest."""
    console = Console()
    width = min(console.width, 110)
    console.print(_text(text, style), soft_wrap=not (wrap and console.is_terminal), width=width)


def print_note(text: str) -> None:
    Console(stderr=True).print(_text(text, "dim"), soft_wrap=True)


def print_error(message: str) -> None:
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), _text(message)), soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Iterable[str] = ()) -> None:
    """Words wrap to fit a terminal. Numbers and ids are never cut short, even if lines must then run over."""
    right, body = set(numeric), [[_text(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    least = 0
    for position, heading in enumerate(headings):
        cells = [row[position].plain for row in body]
        unbroken = [*heading.split(), *(cells if heading in right else " ".join(cells).split())]
        width = max(map(len, unbroken), default=1)
        least += width + 2
        table.add_column(_text(heading), justify="right" if heading in right else "left", min_width=width)
    for row in body:
        table.add_row(*row)
    console = Console()
    Console(width=max(console.width, least) if console.is_terminal else _UNWRAPPED).print(table, crop=False)


@contextmanager
def progress_bar() -> Iterator[ShowProgress]:
    """A bar in a terminal. In a log, a line for each stage."""
    console = Console(stderr=True)
    stage_column = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=60))
    columns = (SpinnerColumn(), BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), stage_column)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1)
    logged = set()

    def show(stage: str, fraction: float | None) -> None:
        bar.update(task, description=_text(stage).plain, completed=min(fraction or 0, 0.99))
        kind = re.sub(r"[\d,.]+", "", stage)
        if not console.is_interactive and kind not in logged:
            logged.add(kind)
            print_note(stage if fraction is None else f"{stage} ({fraction:.0%})")

    if console.is_interactive:
        with bar:
            yield show
    else:
        yield show


def _text(text: str, style: str = "") -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    return Text(_CONTROLS.sub(" ", text).translate(_ASCII).encode(encoding, "replace").decode(encoding), style)
