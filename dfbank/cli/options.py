"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="What `dfbank data` downloaded. Default: $DFBANK_DATA."),
]
Device = Annotated[str, typer.Option(help="cpu, cuda, cuda:1 and so on; auto prefers a GPU.")]
