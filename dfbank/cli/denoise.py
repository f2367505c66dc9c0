"""``dfbank denoise``."""

from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import DEFAULT_METHOD, check_method
from dfbank.cli.options import (
    Acceleration,
    Device,
    Force,
    Rate,
    Settings,
    parse_names,
    parse_settings,
)
from dfbank.cli.terminal import complain, progress_bar
from dfbank.errors import DfbankError
from dfbank.rates import check_rate


def denoise(
    records: Annotated[list[Path], typer.Argument(help="WFDB records, with or without .hea.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")],
    method: Annotated[
        str, typer.Option(help="A name from `dfbank methods`, or a checkpoint.")
    ] = DEFAULT_METHOD,
    channels: Annotated[
        str, typer.Option(help="Names or numbers from 0, with commas. Default: every ECG channel.")
    ] = "",
    settings: Settings = None,
    acceleration: Acceleration = "",
    fs: Rate = None,
    force: Force = False,
    device: Device = "auto",
) -> None:
    """Denoise records. Outputs keep their names, rates, units and annotations.

    Example: dfbank denoise data/nstdb/119e06 -o out
    """
    check_method(method)
    if fs is not None:
        check_rate(fs)
    if out.exists() and not out.is_dir():
        raise DfbankError(f"{out} is a file: give -o a folder")

    from dfbank.batch import Batch
    from dfbank.denoisers.registry import load
    from dfbank.devices import check_device

    model = load(method, **parse_settings(settings)).to(check_device(device))
    batch = Batch(records, out, model, parse_names(channels), parse_names(acceleration), fs, force)
    failures = 0
    with progress_bar() as bar:
        for record in bar.track(batch.records, description="Denoising"):
            try:
                header, names = batch.run(record)
            except (DfbankError, OSError) as error:
                complain(error)
                failures += 1
            else:
                print(f"{header}: denoised {', '.join(names)}")
    if failures and len(batch.records) > 1:
        complain(f"{failures} of {len(batch.records)} records failed, as listed above")
    raise typer.Exit(1 if failures else 0)
