"""How commands talk: errors, tables and progress."""

import datetime
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from dfbank.errors import explain

LINE_EVERY_S = 30


def complain(problem: Exception | str) -> None:
    """One line on standard error."""
    text = " ".join(problem.split()) if isinstance(problem, str) else explain(problem)
    print("dfbank:", "".join(filter(str.isprintable, text)), file=sys.stderr)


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


def progress_bar(is_counted: bool = True) -> Progress:
    """A bar on standard error, shown only on a terminal."""
    console = Console(stderr=True)
    return Progress(
        *Progress.get_default_columns(),
        *[MofNCompleteColumn()] * is_counted,
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield what advances a bar with the time left; in a log, a line every half minute."""
    started = printed = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, printed
        done += amount
        bar.update(task, completed=done)
        if bar.disable and 0 < done < total and (now := time.monotonic()) - printed > LINE_EVERY_S:
            left = datetime.timedelta(seconds=round((now - started) * (total / done - 1)))
            print(f"{description}: {done / total:.0%}, {left} left", file=sys.stderr)
            printed = now

    with progress_bar(is_counted=False) as bar:
        task = bar.add_task(description, total=total)
        yield advance
