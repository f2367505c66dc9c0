"""``dfbank average``."""

import itertools
from collections.abc import Iterator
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

    from dfbank.api.signal_average import BEFORE_S, ensembles, running_composites, signal_average
    from dfbank.runtime.devices import check_device
    from dfbank.runtime.sources import as_source

    target = check_device(device)
    blocks: Iterator[Any]
    if (epochs := _ready_epochs(record, fs)) is not None:
        assert fs is not None
        output = CsvOutput(out, record.stem, "average", [record], force)
        result = signal_average(
            epochs, fs, method, epochs=True, last=last, before_s=before, **chosen
        )
        blocks, beats, heading = iter([result]), np.arange(len(epochs)), "last_epoch"
    else:
        _, lead, output = open_lead(record, channel, fs, out, "average", force)
        fs, before, heading = lead.fs, BEFORE_S if before is None else before, "last_sample"
        if last is None:
            result, beats = signal_average(
                lead.data, fs, method, before_s=before, after_s=after, reject=reject,
                return_beats=True, device=target, **chosen,
            )  # fmt: skip
            blocks = iter([result])
        else:  # the rows are written as they are made
            source = as_source(lead.data, fs)
            (ensemble,) = ensembles(source, None, last, before, after, reject, target)
            blocks, beats = (
                running_composites(ensemble, method, last, chosen),
                ensemble.beats.numpy(),
            )
    first = next(blocks)
    lags = ((np.arange(first.shape[-1]) - round((before or 0) * fs)) / fs).tolist()
    summary = f"{method} composite from {len(beats)} beats"
    if last is None:
        output.write(["time_s", "composite"], zip(lags, first.tolist(), strict=True), summary)
    else:
        rows = zip(
            beats[last - 1 :],
            itertools.chain(first, itertools.chain.from_iterable(blocks)),
            strict=True,
        )
        output.write([heading, *lags], ([int(end), *row.tolist()] for end, row in rows), summary)


def _ready_epochs(path: Path, fs: float | None) -> Any:
    """The array in a ``.npy`` file, if its rows are too short to be leads."""
    from dfbank.api.signal_average import LONGEST_EPOCH_S
    from dfbank.io.numpy_files import open_npy
    from dfbank.transforms.precision import MOST_LEADS

    if path.suffix.lower() != ".npy" or fs is None:
        return None
    array = open_npy(path)
    is_epochs = len(array.shape) == 2 and MOST_LEADS < array.shape[1] <= LONGEST_EPOCH_S * fs
    return array.open() if is_epochs else None
