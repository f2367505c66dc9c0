"""``dfbank heart-rate``."""

from typing import Annotated

import typer

from dfbank.cli import options
from dfbank.cli.tables import as_rows, open_lead


def heart_rate(
    record: options.Record,
    out: options.Table = None,
    channel: options.Channel = "",
    acceleration: options.Acceleration = "",
    intervals: Annotated[int, typer.Option(help="RR intervals that each rate spans.")] = 4,
    settings: options.Settings = None,
    fs: options.Rate = None,
    force: options.Force = False,
    device: options.Device = "auto",
) -> None:
    """Give the heart rate at each beat.

    It goes through motion-wiener, and is -1 where motion or a ventricular run spoils it. It takes
    very tall T waves for beats: on such a lead use `dfbank beats`, or dfbank.enhance in Python.

    Example: dfbank heart-rate data/nstdb/119e06 -o out
    """
    chosen = options.parse_settings(settings)
    recording, lead, output = open_lead(record, channel, fs, out, "heart-rate", force)

    from dfbank.api.heart_rate import heart_rate
    from dfbank.runtime.acceleration import recorded_acceleration

    motion = recorded_acceleration(recording, options.parse_names(acceleration))
    found = heart_rate(lead.data, lead.fs, motion, intervals=intervals, device=device, **chosen)
    source = "the noise alert" if motion is None else "acceleration"
    output.write(
        ["sample", "time_s", "bpm"],
        as_rows(found.beats, found.beats / lead.fs, found.bpm),
        f"{len(found.beats)} beats in {lead.name}; {found.discarded_share:.1%} of it discarded, "
        f"going by {source}",
    )
