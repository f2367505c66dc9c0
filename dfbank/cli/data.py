"""``dfbank data``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from dfbank.cli.terminal import progress_bar


def data(
    folder: Annotated[
        Path | None, typer.Argument(help="Where to put it. Default: $DFBANK_DATA, or else data.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The same as the argument.")
    ] = None,
    database: Annotated[
        list[str] | None,
        typer.Option(help="nstdb, mitdb, qtdb or ludb; may be repeated. Default: all four."),
    ] = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="A copy of PhysioNet's files/ tree.")
    ] = None,
) -> None:
    """Download the PhysioNet databases (about 200 MB).

    Example: dfbank data data --database nstdb
    """
    from dfbank.datasets.download import VERSIONS, check_database, download

    folder = folder or data or Path(os.environ.get("DFBANK_DATA") or "data")
    for name in database or ():
        check_database(name)
    for name in database or VERSIONS:
        count = 0
        with progress_bar() as bar:
            task = bar.add_task(name, total=None)
            for count, fetched in enumerate(download(folder, name, mirror), 1):
                bar.update(task, completed=count, total=fetched.total)
        print(f"{folder / name}: {count} records")
    print(f"Pass --data {folder} to train and evaluate, or set DFBANK_DATA to it.")
