"""``dfbank evaluate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfbank.catalogue import METHODS, NEUROKIT, PROTOCOLS, check_method, methods
from dfbank.cli import options
from dfbank.cli.terminal import complain, print_table, progress_bar
from dfbank.errors import DfbankError
from dfbank.files import write_json

if TYPE_CHECKING:
    from dfbank.evaluation.candidate import Candidate

_OWN = "Your own recordings, in place of a protocol"


def evaluate(
    method: Annotated[
        list[str] | None,
        typer.Option(
            help=f"A method, a checkpoint or {NEUROKIT}; repeatable. "
            "Default: highpass and dfbank's own methods."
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
    baselines: Annotated[bool, typer.Option("--baselines", help="Add every baseline.")] = False,
    reference: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Print intervals, and paired differences from this."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FOLDER",
            help="For each window's row as CSV, tables in Markdown and LaTeX, and figures.",
        ),
    ] = None,
    clean: Annotated[
        list[Path] | None,
        typer.Option(help="A clean recording or a folder; repeatable.", rich_help_panel=_OWN),
    ] = None,
    noise: Annotated[
        list[Path] | None,
        typer.Option(help="The same for noise. Default: synthetic.", rich_help_panel=_OWN),
    ] = None,
    fs: Annotated[
        float | None,
        typer.Option(help="The rate in Hz. Default: the first file's.", rich_help_panel=_OWN),
    ] = None,
) -> None:
    """Score methods on real ECGs with real noise.

    A method that fails is named, the others go on, and the exit status is 1.

    Example: dfbank evaluate --data data --method runs/mine/model.safetensors --baselines -o table
    """
    names = _names(method, baselines, reference)
    if json_file and json_file.suffix != ".json":
        raise DfbankError(f"{json_file} might be something else's file: end the name in .json")
    if out and out.exists() and not out.is_dir():
        raise DfbankError(f"{out} is a file: give a folder")

    from dfbank.data.databases.sources import AbsentSourceError
    from dfbank.evaluation.candidate import Candidate
    from dfbank.evaluation.evaluate import failures, open_bench, score
    from dfbank.evaluation.protocols import PROTOCOLS as BENCHMARKS
    from dfbank.evaluation.results import Results
    from dfbank.runtime.devices import check_device

    target = check_device(device)
    bench, protocols = open_bench(
        protocol, data, part.value, clean or None, noise or None, {"fs": fs}
    )
    candidates = {name: Candidate(name, target) for name in names}
    strict = {name for name, each in BENCHMARKS.items() if each.needs_uncertainty} & {*protocols}
    enhancers = _enhancers(candidates) if strict else names
    parts: list[Results] = []
    for each in protocols:
        fit = enhancers if each in strict else names
        ability = "estimate their own error"
        if each in strict and BENCHMARKS[each].needs_heads:
            measurers = [x for x in fit if getattr(candidates[x].model, "takes_heads", True)] or fit
            fit, ability = measurers, ability if measurers == fit else "measure"
        if method and (unfit := [name for name in names if name not in fit]):
            complain(f"{each}: left out {', '.join(unfit)}, which cannot {ability}")
        try:
            with progress_bar() as bar:
                scored = Results.concat(
                    score(name, candidates[name], bench, each)
                    for name in bar.track(fit, description=each)
                )
        except AbsentSourceError as error:
            if each == protocols[-1] and not parts:
                raise
            complain(f"skipped {each}: {error}")
            continue
        for line in [*scored.notes, *failures(scored)]:
            complain(line)
        _print(each, scored.figures[each], part.value)
        parts.append(scored)

    results = Results.concat(parts)
    if json_file:
        failed = {"failures": failures(results)} if failures(results) else {}
        write_json(json_file, {"part": part.value, "results": results.figures} | failed)
    if reference or out or any(each.startswith("qt") for each in results.figures):
        reference = reference if reference in results.methods else None
        print(f"\n{results.to_markdown(reference=reference)}", end="")
    if out:
        results.save(out, reference)
        print(f"\nSaved the rows, tables and figures in {out}")
    if failures(results):
        raise typer.Exit(1)


def _names(given: list[str] | None, with_baselines: bool, reference: str | None) -> list[str]:
    names = given or ["highpass", *(name for name in METHODS if METHODS[name].kind != "baseline")]
    names = names + [each.name for each in methods() if each.kind == "baseline"] * with_baselines
    names = list(dict.fromkeys(names + ([reference] if reference else [])))
    for name in set(names) - {NEUROKIT}:
        check_method(name)
    return names


def _enhancers(candidates: dict[str, "Candidate"]) -> list[str]:
    """Those that estimate their own error."""
    from dfbank.runtime.models import check_uncertainty, has_uncertainty

    models = {name: getattr(x.model, "enhancer", x.model) for name, x in candidates.items()}
    if not (names := [name for name, model in models.items() if has_uncertainty(model)]):
        check_uncertainty(next(iter(candidates.values())).model)
    return names


def _print(protocol: str, rows: dict[str, dict[str, float]], part: str) -> None:
    if not rows:
        return
    if protocol in PROTOCOLS:
        print(f"{PROTOCOLS[protocol]} ({part} data)")
    else:
        print(f"SNR gain in dB ({protocol} data)")
    table: list[list[Any]] = [[name, *row.values()] for name, row in rows.items()]
    print_table(["method", *next(iter(rows.values()))], table, 3 if protocol[:2] == "qt" else 2)
