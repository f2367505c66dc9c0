"""``dfbank beats``."""

from typing import Annotated

import typer

from dfbank.catalogue import DEFAULT_DETECTOR, DETECTORS, check_detector, check_precision
from dfbank.cli.options import Channel, Device, Force, Precision, Rate, Record, Table
from dfbank.cli.tables import as_rows, open_lead


def beats(
    record: Record,
    out: Table = None,
    method: Annotated[
        str, typer.Option(help=f"{', '.join(DETECTORS)} or a checkpoint.")
    ] = DEFAULT_DETECTOR,
    channel: Channel = "",
    fs: Rate = None,
    force: Force = False,
    device: Device = "auto",
    precision: Precision = "float32",
) -> None:
    """List the beats of a lead.

    For each: its R peak, RR interval, how ventricular it looks, and the signal's quality.

    Example: dfbank beats data/mitdb/119 -o 119-beats.csv
    """
    check_detector(method)
    check_precision(precision)
    _, lead, output = open_lead(record, channel, fs, out, "beats", force)

    from dfbank.api.analyse import analyse

    found = analyse(lead.data, lead.fs, method, device=device, precision=precision)
    time_s = found.beats / lead.fs
    columns = {
        "sample": found.beats,
        "time_s": time_s,
        "rr_s": found.rr_s,
        "low_band_share": found.low_band_share,
        "ventricular": found.ventricular,
        "quality": found.quality[time_s.astype(int)],
    }
    output.write(
        list(columns),
        as_rows(*columns.values()),
        f"{len(time_s)} beats in {lead.name}, {(found.ventricular > 0.5).sum()} likely ventricular",
    )
