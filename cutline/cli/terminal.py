"""What the commands print. Results go to standard output; progress, notes and errors to standard error."""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column
from rich.text import Text

# A file's own text must not move the cursor or retitle the window.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_ASCII = str.maketrans({"−": "-", "–": "-", "•": "*"})

ShowProgress = Callable[[str, float | None], None]


def print_line(text: str = "", style: str = "", *, wrap: bool = True) -> None:
    """Print a line to standard output. Only a terminal gets it wrapped, so that a program can search the rest."""
    console = Console()
    width = min(console.width, 110)
    console.print(_text(text, style), soft_wrap=not (wrap and console.is_terminal), width=width)


def print_note(text: str) -> None:
    """Print a dim note to standard error."""
    Console(stderr=True).print(_text(text, "dim"), soft_wrap=True)


def print_error(message: str) -> None:
    """Print an error to standard error."""
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), _text(message)), soft_wrap=True)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[str] = (), bands: Sequence[str] = ()
) -> None:
    """Print a table, with each row whole on one line. `bands` gives each row's heading, where runs share one."""
    body = [[_text(cell).plain for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*body, strict=True)]
    indent = "  " if bands else ""

    def line(cells: Sequence[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        padded = (g + c if h in numeric else c + g for h, c, g in zip(headings, cells, gaps, strict=True))
        return indent + "  ".join(padded).rstrip()

    print_line(line(body[0]), "bold", wrap=False)
    for position, cells in enumerate(body[1:]):
        if bands and (position == 0 or bands[position] != bands[position - 1]):
            print_line(bands[position], "cyan")
        print_line(line(cells), wrap=False)


@contextmanager
def progress_bar() -> Iterator[ShowProgress]:
    """A bar in a terminal. In a log, a line for each stage and each quarter of the work."""
    console = Console(stderr=True)
    stage_column = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=60))
    columns = (SpinnerColumn(), BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), stage_column)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1)
    logged = set()

    def show(stage: str, fraction: float | None) -> None:
        bar.update(task, description=_text(stage).plain, completed=min(fraction or 0, 0.99))
        kind = re.sub(r"[\d,.]+", "", stage), int(4 * (fraction or 0))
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
