"""``dfbank measure``."""

import math
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.catalogue import DEFAULT_METHOD, check_method, check_precision
from dfbank.cli import options
from dfbank.cli.terminal import complain, progress
from dfbank.errors import DfbankError


def measure(
    inputs: Annotated[list[Path], typer.Argument(help=f"Folders, or recordings: {options.KINDS}")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")],
    method: Annotated[
        str, typer.Option(help="enhancer, enhancer-small or a checkpoint.")
    ] = DEFAULT_METHOD,
    window: Annotated[
        float, typer.Option("--window", "--window-s", help="The trend's windows, in seconds.")
    ] = 10,
    tables: Annotated[
        bool, typer.Option(help="Write each recording's own tables and annotations too.")
    ] = True,
    channels: options.Channels = "",
    fs: options.Rate = None,
    force: options.Force = False,
    device: options.Device = "auto",
    precision: options.Precision = "float32",
) -> None:
    """Measure beats, intervals, ST levels and rhythm, for research: this is not a diagnosis.

    measurements.csv gets a row for each recording. Each also gets NAME.beats.csv, NAME.trend.csv,
    NAME.events.csv and NAME.hrv.csv, and the WFDB annotations NAME.labels and NAME.waves.

    Run again, it skips the recordings that it has measured with the same settings.

    Example: dfbank measure holter.edf -o out
    """
    check_method(method)
    check_precision(precision)
    if out.exists() and not out.is_dir():
        raise DfbankError(f"{out} is a file: give -o a folder")

    from dfbank.api.measure import check_window
    from dfbank.batch import pipeline
    from dfbank.batch.measurement_files import SUMMARY_FILE
    from dfbank.batch.measuring import MeasuringJob, row_of

    check_window(window)
    job = MeasuringJob(
        method, {}, device, options.parse_names(channels), fs, force, resume=True,
        precision=check_precision(precision), window_s=window, writes_tables=tables,
    )  # fmt: skip
    model = job.load()
    job, tasks = job.planned(inputs, out)
    outcomes = []
    with (
        progress("Measuring", sum(task.size for task in tasks)) as advance,
        closing(pipeline.run(job, tasks, advance, model)) as results,
    ):
        for outcome in results:
            outcomes.append(outcome)
            if outcome.status == "failed":
                complain(outcome.message)
            elif outcome.status == "done":
                print(_line(row_of(outcome)))
    counts, total = Counter(each.status for each in outcomes), len(outcomes)
    if counts["skipped"]:
        print(f"{counts['skipped']} of {total} skipped as already done; --force redoes them")
    if measured := total - counts["failed"]:
        job.write_summary(outcomes, out)
        print(f"{measured} of {total} recordings measured: see {out / SUMMARY_FILE}")
    raise typer.Exit(1 if counts["failed"] else 0)


def _line(row: dict[str, Any]) -> str:
    forms = {"heart_rate_bpm": "{:.0f} bpm", "pr_ms": "PR {:.0f} ms", "qrs_ms": "QRS {:.0f} ms"}
    forms |= {"qtc_ms": "QTc {:.0f} ms", "untrusted_share": "{:.1%} not to be trusted"}
    parts = [f"{row['beats']} beats", f"{row['v_beats']} ventricular"]
    if row["untrusted_beats"]:
        parts[0] += f" ({row['untrusted_beats']} of untrusted shape)"
    for name, form in forms.items():
        if not math.isnan(row[name]):
            coverage = row.get(f"{name.rsplit('_', 1)[0]}_coverage", 1)
            parts.append(form.format(row[name]) + f" (over {coverage:.0%})" * (coverage < 0.75))
    if (share := row["atrial_fibrillation_share"]) > 0:
        parts.append(f"possible atrial fibrillation for {share:.1%} of the time")
    parts += [
        f"{row[x]} possible {x.replace('_', ' ')}" for x in ("pauses", "ventricular_runs") if row[x]
    ]
    number, note = f" ({row['recording']})" * (row["recording"] > 1), f"\n  note: {row['notes']}"
    return f"{row['file']}{number}: {', '.join(parts)}" + note * bool(row["notes"])
