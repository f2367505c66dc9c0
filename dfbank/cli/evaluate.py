"""``dfbank evaluate``."""

from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import BASELINES, METHODS, PROTOCOLS, check_method
from dfbank.cli import options
from dfbank.cli.terminal import complain, print_table, progress_bar
from dfbank.errors import DfbankError
from dfbank.files import write_json


def evaluate(
    method: Annotated[
        list[str] | None,
        typer.Option(
            help=f"A method, a checkpoint, {' or '.join(BASELINES)}; repeatable. "
            "Default: highpass and every method."
        ),
    ] = None,
    data: options.Data = None,
    protocol: Annotated[
        list[str] | None,
        typer.Option(help=f"{', '.join(PROTOCOLS)}; repeatable. Default: stress."),
    ] = None,
    part: options.PartOption = options.Part.TEST,
    json_file: Annotated[
        Path | None, typer.Option("--json", metavar="FILE", help="Also write the tables here.")
    ] = None,
    device: options.Device = "auto",
) -> None:
    """Score methods on real ECGs with real noise.

    Example: dfbank evaluate --data data --method highpass --method runs/mine/model.safetensors
    """
    names, protocols = method or ["highpass", *METHODS], protocol or ["stress"]
    for name in set(names) - set(BASELINES):
        check_method(name)
    if unknown := set(protocols) - set(PROTOCOLS):
        raise DfbankError(f"unknown protocol {unknown.pop()!r}: choose from {', '.join(PROTOCOLS)}")
    if json_file and json_file.suffix != ".json":
        raise DfbankError(f"{json_file} might be something else's file: end the name in .json")

    from dfbank.data.databases.physionet import data_folder
    from dfbank.data.databases.sources import AbsentSourceError
    from dfbank.evaluation.protocols import Bench, Candidate
    from dfbank.runtime.devices import check_device
    from dfbank.runtime.models import check_uncertainty, has_uncertainty

    bench, target = Bench(data_folder(data), part.value), check_device(device)
    candidates = {name: Candidate(name, target) for name in names}
    judging = [name for name in names if has_uncertainty(candidates[name].model)]
    if "trust" in protocols and not judging:
        check_uncertainty(candidates[names[0]].model)
    results = {}
    for each in protocols:
        fit = judging if each == "trust" else names
        if method and (unfit := [name for name in names if name not in fit]):
            complain(f"{each}: left out {', '.join(unfit)}, for want of an estimate of the error")
        try:
            with progress_bar() as bar:
                rows = results[each] = {
                    title: row
                    for name in bar.track(dict.fromkeys(fit), description=each)
                    for title, row in bench.rows(each, name, candidates[name]).items()
                }
        except AbsentSourceError as error:
            if each == protocols[-1] and not results:
                raise
            complain(f"skipped {each}: {error}")
            continue
        for line in bench.shortfalls(each):
            complain(f"{each}: {line}")
        print(f"{PROTOCOLS[each]} ({part.value} data)")
        table: list[list[str | float]] = [[name, *row.values()] for name, row in rows.items()]
        print_table(["method", *rows[fit[0]]], table, 3 if each.startswith("qt") else 2)
    if json_file:
        write_json(json_file, {"part": part.value, "results": results})
