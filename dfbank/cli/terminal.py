"""How commands talk: errors, tables and progress."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text


def complain(problem: Exception | str) -> None:
    """One line on standard error."""
    if isinstance(problem, OSError) and problem.strerror:
        where = f"{problem.filename}: " if problem.filename else ""
        problem = f"{where}{problem.strerror}: check the path, its permissions and the free space"
    print("dfbank:", *str(problem).split(), file=sys.stderr)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str | float]], digits: int = 2
) -> None:
    """Text goes left and numbers right. Nothing is cut to fit a narrow terminal or a pipe."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for heading, sample in zip(headings, rows[0], strict=True):
        table.add_column(heading, justify="left" if isinstance(sample, str) else "right")
    for row in rows:
        table.add_row(
            *(Text(cell if isinstance(cell, str) else f"{cell:z.{digits}f}") for cell in row)
        )
    Console(width=1000).print(table)


def progress_bar() -> Progress:
    """A bar on standard error, shown only on a terminal."""
    console = Console(stderr=True)
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )
