"""``dfbank denoise``."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import (
    DEFAULT_METHOD,
    FORMATS,
    USER_METHODS,
    check_format,
    check_method,
    check_precision,
)
from dfbank.cli import options
from dfbank.cli.terminal import complain, progress
from dfbank.errors import DfbankError
from dfbank.rates import check_rate

MOST_LISTED = 10


def denoise(
    inputs: Annotated[list[Path], typer.Argument(help=f"Folders, or recordings: {options.KINDS}")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")],
    method: options.Method = DEFAULT_METHOD,
    channels: options.Channels = "",
    kind: Annotated[
        str | None, typer.Option("--format", help=f"{', '.join(FORMATS)}. Default: the input's.")
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Also save a before-and-after picture of each.")
    ] = False,
    settings: options.Settings = None,
    acceleration: options.Acceleration = "",
    fs: options.Rate = None,
    force: options.Force = False,
    device: options.Device = "auto",
    workers: Annotated[
        int | None, typer.Option(min=1, help="Share the files among so many local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share them among a Dask cluster.")
    ] = None,
    precision: options.Precision = "float32",
    separate: options.Separate = False,
    annotate: Annotated[
        bool,
        typer.Option(
            "--annotate",
            help="Also write the beats, untrusted spans and possible ventricular runs.",
        ),
    ] = False,
    summary: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a .csv with a row for each recording."),
    ] = None,
) -> None:
    """Denoise recordings. Outputs keep their names, formats, rates, units and annotations.

    A recording's ECG channels are taken jointly, as leads of one heart, if the method can. An
    enhancer says what share of each is not to be trusted, and whether it saw what may be
    ventricular tachycardia, flutter or fibrillation: a caution, not a diagnosis.

    Run again on a folder or a cluster, it skips the outputs that it made from the same input
    with the same settings. Formats that are only read, such as DICOM, are written as WFDB.

    Example: dfbank denoise watch.csv -o out
    """
    check_method(method)
    precision = check_precision(precision)
    if fs is not None:
        check_rate(fs)
    if out.exists() and not out.is_dir():
        raise DfbankError(f"{out} is a file: give -o a folder")
    if workers and scheduler:
        raise DfbankError("--workers starts a cluster and --scheduler joins one: choose one")
    kind, chosen = kind and check_format(kind), options.parse_settings(settings)

    from dfbank.batch import pipeline
    from dfbank.batch.cluster import run_on_cluster
    from dfbank.batch.job import Job
    from dfbank.batch.outcomes import Outcome
    from dfbank.batch.plan import plan
    from dfbank.batch.summary import check_summary, without_summaries, write_summary
    from dfbank.runtime.devices import check_device
    from dfbank.runtime.models import check_uncertainty

    is_shared = bool(workers or scheduler)
    names, axes = options.parse_names(channels), options.parse_names(acceleration)
    job = Job(
        method,
        chosen,
        device,
        names,
        fs,
        force,
        acceleration=axes,
        format=kind,
        resume=is_shared,
        plot=plot,
        precision=precision,
        separate=separate,
        annotate=annotate,
    )
    model = job.load()  # bad settings are refused once, not for each file
    if method in USER_METHODS and any(each.numel() for each in model.parameters()):
        complain(f"{method} has the weights of a new model: for a trained one, give its checkpoint")
    if not scheduler:
        check_device(device)
    tasks = without_summaries(plan(inputs, out, kind), summary)
    if summary:
        check_uncertainty(model)
        check_summary(summary, tasks, force)
    outcomes: list[Outcome] = []
    counts: Counter[str] = Counter()
    unchecked: Counter[str] = Counter()
    failed = []
    with (
        progress("Denoising", sum(task.size for task in tasks)) as advance,
        closing(
            run_on_cluster(job, tasks, scheduler, workers, advance)
            if is_shared
            else pipeline.run(job, tasks, advance, model)
        ) as results,
    ):
        for outcome in results:
            counts[outcome.status] += 1
            outcomes += [outcome] if summary else []
            if outcome.status == "failed":
                complain(outcome.message)
                failed.append(outcome.task.source.name)
            elif outcome.status == "skipped":
                unchecked.update(outcome.notes)
            else:
                print(outcome.message, *(f"  note: {note}" for note in outcome.notes), sep="\n")
    if summary:
        write_summary(outcomes, summary)
        print(f"Saved {summary}")
    if counts["skipped"]:
        print(f"{counts['skipped']} of {len(tasks)} skipped as already done; --force redoes them")
    for note, count in unchecked.items():
        print(f"  note: {count} of those have {note}")
    if len(tasks) > 1:
        print(f"{counts['done']} of {len(tasks)} recordings denoised")
    if failed and len(tasks) > 1:
        listed = ", ".join(failed[:MOST_LISTED]) + " and more" * (len(failed) > MOST_LISTED)
        complain(f"{len(failed)} of {len(tasks)} recordings failed: {listed}")
    raise typer.Exit(1 if failed else 0)
