"""``dfbank average``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.catalogue import COMPOSITES, check_composite
from dfbank.cli import options
from dfbank.cli.tables import CsvOutput, open_lead


def average(
    record: Annotated[
        Path, typer.Argument(help="A recording, or ready (beats, time) epochs in a .npy file.")
    ],
    out: options.Table = None,
    method: Annotated[str, typer.Option(help=f"One of {', '.join(COMPOSITES)}.")] = "mean",
    last: Annotated[
        int | None, typer.Option(help="A running composite of so many beats, a row for each.")
    ] = None,
    before: Annotated[
        float | None, typer.Option(help="Seconds before the R peak. Default: 0.25 in a record.")
    ] = None,
    after: Annotated[float, typer.Option(help="Seconds after it, in a record.")] = 0.45,
    reject: Annotated[bool, typer.Option(help="Leave out ectopic and noisy beats.")] = True,
    settings: options.Settings = None,
    channel: options.Channel = "",
    fs: options.Rate = None,
    force: options.Force = False,
    device: options.Device = "auto",
) -> None:
    """Combine a lead's beats into a composite beat.

    Example: dfbank average data/nstdb/119e06 --method median --last 16 -o out
    """
    check_composite(method)
    chosen = options.parse_settings(settings)

    import numpy as np
    import torch

    from dfbank.api.signal_average import BEFORE_S, signal_average
    from dfbank.runtime.arrays import as_tensor
    from dfbank.runtime.devices import check_device

    epochs = _ready_epochs(record, fs)
    if is_epochs := epochs is not None:
        assert fs is not None
        samples, output = epochs, CsvOutput(out, record.stem, "average", [record], force)
    else:
        _, lead, output = open_lead(record, channel, fs, out, "average", force)
        samples, fs, before = lead.samples, lead.fs, BEFORE_S if before is None else before
    result = signal_average(
        as_tensor(samples, check_layout=False).to(check_device(device)), fs, method,
        epochs=is_epochs, last=last, before_s=before, after_s=after, reject=reject,
        return_beats=not is_epochs, **chosen,
    )  # fmt: skip
    composite, beats = (result, torch.arange(len(samples))) if is_epochs else result
    lags = ((np.arange(composite.shape[-1]) - round((before or 0) * fs)) / fs).tolist()
    summary = f"{method} composite from {len(beats)} beats"
    if last is None:
        output.write(["time_s", "composite"], zip(lags, composite.tolist(), strict=True), summary)
    else:
        rows = zip(beats[last - 1 :].tolist(), composite.tolist(), strict=True)
        heading = "last_epoch" if is_epochs else "last_sample"
        output.write([heading, *lags], ([end, *row] for end, row in rows), summary)


def _ready_epochs(path: Path, fs: float | None) -> Any:
    """The array in a ``.npy`` file, if its rows are too short to be leads."""
    from dfbank.api.signal_average import LONGEST_EPOCH_S
    from dfbank.io.numpy_files import open_npy
    from dfbank.runtime.arrays import MOST_LEADS

    if path.suffix.lower() != ".npy" or fs is None:
        return None
    array = open_npy(path)
    is_epochs = len(array.shape) == 2 and MOST_LEADS < array.shape[1] <= LONGEST_EPOCH_S * fs
    return array.open() if is_epochs else None
