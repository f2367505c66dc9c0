"""``dfbank report``."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import DEFAULT_METHOD, check_method, check_precision
from dfbank.cli import options
from dfbank.cli.terminal import progress
from dfbank.errors import DfbankError
from dfbank.files import check_outputs, staged, unless_there


def report(
    record: options.Record,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", help="An .html file, or a folder for NAME.report.html."),
    ] = Path(),
    method: options.Method = DEFAULT_METHOD,
    channels: options.Channels = "",
    start: Annotated[
        str, typer.Option(metavar="TIME", help="Where to begin: seconds, m:ss or h:mm:ss.")
    ] = "0",
    duration: Annotated[
        str, typer.Option(metavar="TIME", help="How much to show. Default: all the rest.")
    ] = "",
    settings: options.Settings = None,
    acceleration: options.Acceleration = "",
    fs: options.Rate = None,
    force: options.Force = False,
    device: options.Device = "auto",
    precision: options.Precision = "float32",
    separate: options.Separate = False,
) -> None:
    """Write a page that shows what denoising does to a recording.

    It is one file that works offline: before, after and what was removed on ECG paper, the expected
    error, the spans not to trust, possible ventricular runs, labelled beats, heart rate, the
    composite beat with its waves, the ST level and the method's gains.

    Example: dfbank report watch.csv -o watch.html
    """
    label, precision = Path(check_method(method)).name, check_precision(precision)
    chosen, start_s = options.parse_settings(settings), _seconds(start)
    stop_s = start_s + _seconds(duration) if duration else None
    is_page = out.suffix.lower() in (".html", ".htm")
    if out.is_dir() if is_page else out.is_file():
        raise DfbankError(f"cannot write a page to {out}: give -o a folder or a new .html name")

    from dfbank.batch.choice import Choice
    from dfbank.batch.job import Job
    from dfbank.io.formats import open_recording
    from dfbank.report.content import MOST_LEADS
    from dfbank.report.page import write_report
    from dfbank.report.passes import Models
    from dfbank.runtime.devices import check_device
    from dfbank.runtime.models import place_measurer

    axes, target = options.parse_names(acceleration), check_device(device)
    model = Job(method, chosen, acceleration=axes).load().to(target)
    try:
        measurer = place_measurer(model, target, target)[0]
    except DfbankError:  # it has no heads, so the default measures beside it
        measurer = place_measurer(DEFAULT_METHOD, target, target)[0]
    model = measurer.enhancer if model is measurer else model
    recording = open_recording(record, fs)
    leads = recording.find_ecg(options.parse_names(channels))
    path = out if is_page else out / f"{recording.name}.report.html"
    check_outputs([path], [*recording.files, *recording.annotation_files], force)
    if not channels:
        notes = (*recording.notes, *recording.passed_over_notes(leads, "show"))
        recording = replace(recording, notes=notes)
    if len(leads) > MOST_LEADS:
        note = f"only the first {MOST_LEADS} of {len(leads)} leads are shown: see --channels"
        recording, leads = replace(recording, notes=(*recording.notes, note)), leads[:MOST_LEADS]
    choice = Choice(recording.between(start_s, stop_s), leads, axes, separate)
    if not all(len(choice.recording.channels[index].data) for index in leads):
        raise DfbankError(
            f"{record} lasts {recording.frames / recording.frame_rate:g} s, and that span of it "
            "is empty: change --start or --duration"
        )
    with (
        progress("Reporting", 2 * choice.size) as advance,
        staged(path.parent, check=unless_there(path.parent, force)) as scratch,
    ):
        title = " ".join([label, *(settings or ())])
        title += ", the leads jointly" * (len(choice.groups(model)) < len(leads))
        write_report(
            choice,
            Models(model, measurer, target, precision),
            title,
            scratch / path.name,
            start_s,
            advance,
        )
    print(f"Saved {path}", *(f"  note: {note}" for note in recording.notes), sep="\n")


def _seconds(text: str) -> float:
    """A time as a clock shows it.

    >>> _seconds("90.5"), _seconds("25:00"), _seconds("1:02:03")
    (90.5, 1500.0, 3723.0)
    """
    if not re.fullmatch(r"(\d{1,9}:){0,2}\d{1,9}(\.\d+)?", text):
        raise DfbankError(f"{text!r} is not a time: give seconds, m:ss or h:mm:ss")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
