"""``dfbank quality``."""

from typing import Annotated

import typer

from dfbank.cli.options import Channel, Device, Force, Rate, Record, Table
from dfbank.cli.tables import open_lead


def quality(
    record: Record,
    out: Table = None,
    spans: Annotated[
        bool, typer.Option("--spans", help="List the flagged spans instead, with their reasons.")
    ] = False,
    channel: Channel = "",
    fs: Rate = None,
    force: Force = False,
    device: Device = "auto",
) -> None:
    """Score the quality of each second of a lead.

    From 0 (noise, flat, clipped or missing) to 1 (clean). This judges the input, and may take
    ventricular flutter for noise: `dfbank denoise --annotate` judges the result, and marks flutter.

    Example: dfbank quality data/nstdb/119e06 --spans
    """
    _, lead, output = open_lead(record, channel, fs, out, "spans" if spans else "quality", force)

    from dfbank.api.analyse import analyse
    from dfbank.quality.alert import THRESHOLD

    found = analyse(lead.data, lead.fs, device=device)
    flagged_s = (found.quality < THRESHOLD).sum()
    summary = f"{flagged_s} of {len(found.quality)} seconds of {lead.name} flagged"
    if spans:
        rows = [
            (start, stop, reason)
            for reason, flagged in found.flagged.items()
            for start, stop in (flagged / lead.fs).tolist()
        ]
        output.write(["start_s", "end_s", "reason"], sorted(rows), summary)
    else:
        output.write(["second", "quality"], enumerate(found.quality.tolist()), summary)
