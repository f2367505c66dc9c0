"""``dfbank ablate``."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfbank.catalogue import METHODS, NEUROKIT
from dfbank.cli import options
from dfbank.cli.terminal import complain, print_table, progress_bar
from dfbank.errors import DfbankError
from dfbank.files import staged, write_json

if TYPE_CHECKING:
    import torch

    from dfbank.evaluation.protocols import Bench
    from dfbank.evaluation.results import Results
    from dfbank.evaluation.statistics import Interval


def ablate(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="For the runs and the results.")
    ] = Path("runs/ablation"),
    data: options.Data = None,
    steps: Annotated[int, typer.Option(help="The budget of each short run.")] = 1000,
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    precision: Annotated[str, typer.Option(help="float32 (or 32-true), or bfloat16.")] = "32-true",
    part: options.PartOption = options.Part.TEST,
    device: options.Device = "auto",
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds each variant gets.")] = 1,
    variants: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own variants: TOML, with a table for each."),
    ] = None,
    protocol: Annotated[
        list[str] | None,
        typer.Option(help="One more to score on, beside field and stress; repeatable."),
    ] = None,
) -> None:
    """Train variants of a model on equal terms, and compare them.

    Without --variants, the enhancer is trained briefly without each part in turn, and dfbank's
    methods are scored beside it. Finished runs in the folder are reused, and a stopped one goes on.

    Example: dfbank ablate --data data --seeds 3 -o runs/ablation
    """
    from dfbank.data.databases.physionet import data_folder
    from dfbank.evaluation.evaluate import ScoringWarning, check_protocols, failures
    from dfbank.evaluation.protocols import Bench
    from dfbank.runtime.devices import check_device
    from dfbank.training import ablation
    from dfbank.training.variants import read_variants

    chosen = read_variants(variants) if variants else None
    asked = check_protocols(protocol) if protocol else []
    bench, target = Bench(data_folder(data), part.value), check_device(device)
    usual = _usual_protocols(bench)
    with warnings.catch_warnings():  # its notes and failures are printed below
        warnings.simplefilter("ignore", ScoringWarning)
        results = ablation.ablate(
            chosen, bench.data, range(seed, seed + seeds), steps, out, protocol=usual + asked,
            part=part.value, device=target, precision=precision,
        )  # fmt: skip
    reference = next(iter(results.methods))
    for line in [*results.notes, *failures(results)]:
        complain(line)
    if variants or asked or seeds > 1:
        print(results.to_markdown(reference=reference))
    if not variants and not failures(results):
        _beside_the_methods(results, bench, usual, f"{steps} steps", out, target)
    print(f"Saved the rows, tables and figures in {out}")
    if failures(results):
        raise typer.Exit(1)


def _usual_protocols(bench: "Bench") -> list[str]:
    bench.windows  # noqa: B018  (without these, nothing can be scored)
    try:
        bench.material  # noqa: B018
    except DfbankError as error:
        complain(f"field is left out: {error}")
        return ["stress"]
    return ["field", "stress"]


def _beside_the_methods(
    trained: "Results", bench: "Bench", protocols: list[str], title: str, out: Path,
    device: "torch.device",
) -> None:  # fmt: skip
    """Print the built-in study, and write ``ablation.json`` and its two pictures."""
    from dfbank.evaluation.figures import layers_figure, scores_figure
    from dfbank.evaluation.results import Results
    from dfbank.training.studies import JOINT, WHOLE

    groups = {"baseline": ["highpass", NEUROKIT]}
    for method in (each for each in METHODS.values() if each.kind != "baseline"):
        groups.setdefault(method.kind, []).append(method.name)
    shipped = _score(
        [name for names in groups.values() for name in names], bench, protocols, out, device
    )
    groups[title] = list(trained.methods)
    table = Results.concat([shipped, trained]).summary(WHOLE)
    summary: dict[str, Any] = {"part": bench.part}
    drawn = {}
    for protocol in protocols:
        scores, changes = _intervals(table[table["protocol"] == protocol], list(trained.methods))
        drawn[protocol] = {
            group: {name: scores[name] for name in names if name in scores}
            for group, names in groups.items()
        }
        prefix = "" if protocol == "stress" else f"{protocol}_"
        summary |= {f"{prefix}scores": drawn[protocol], f"{prefix}changes": changes}
        print(f"{protocol.title()} score in dB, with 95% intervals over people ({bench.part} data)")
        _print(drawn[protocol], changes)
    if JOINT in trained.methods and "field" in protocols and bench.material.twelve_lead_noise:
        summary["joint_change"] = change = _joint_change(out, bench, device)
        print(f"On twelve leads, joint against whole: {_text(change)} dB")
    write_json(out / "ablation.json", summary)
    with staged(out) as scratch:
        scores_figure(drawn).savefig(scratch / "ablation.png", dpi=90)
        layers_figure().savefig(scratch / "layers.png", dpi=80)


def _score(
    names: list[str], bench: "Bench", protocols: list[str], out: Path, device: "torch.device"
) -> "Results":
    from dfbank.evaluation.cache import score_once
    from dfbank.evaluation.candidate import Candidate
    from dfbank.evaluation.evaluate import failures
    from dfbank.evaluation.results import Results
    from dfbank.training.ablation import SCORES

    with progress_bar() as bar:
        results = Results.concat(
            score_once(name, Candidate(name, device), bench, protocol, out / SCORES)
            for name in bar.track(names, description="Scoring")
            for protocol in protocols
        )
    for line in failures(results):
        complain(line)
    return results


def _intervals(table: Any, trained: list[str]) -> tuple[dict[str, "Interval"], ...]:
    """Each method's score, and each trained variant's difference from the reference."""
    from dfbank.evaluation.statistics import Interval

    table = table.rename(columns={"gain_db": "value"}).dropna(subset="value")
    return tuple(
        {name: Interval.of(*line) for name, *line in lines.itertuples()}
        for lines in (
            table[["value", "low", "high"]],
            table.loc[trained, ["difference", "difference_low", "difference_high"]],
        )
    )


def _joint_change(out: Path, bench: "Bench", device: "torch.device") -> "Interval":
    """What taking twelve leads together earns over an equal run without, for the first seed."""
    import pandas as pd

    from dfbank.evaluation.candidate import Candidate
    from dfbank.evaluation.field.leads import twelve_lead_gains
    from dfbank.evaluation.statistics import Estimate, Interval
    from dfbank.training.state import MODEL_FILE
    from dfbank.training.studies import JOINT, WHOLE
    from dfbank.training.variants import folder_name

    models = (Candidate(out / folder_name(label) / MODEL_FILE, device) for label in (JOINT, WHOLE))
    together, alone = (twelve_lead_gains(each.clean_leads, bench.material) for each in models)
    rows = pd.DataFrame({"value": together - alone, "record": range(len(alone)), "seed": 0})
    change = Estimate.of(rows)
    return Interval.of(change.value, *change.interval)


def _text(interval: "Interval") -> str:
    return f"{interval.mean:z.2f} ({interval.low:z.2f} to {interval.high:z.2f})"


def _print(groups: dict[str, dict[str, "Interval"]], changes: dict[str, "Interval"]) -> None:
    print_table(
        ["group", "method", "score", "against whole"],
        [
            [name, label, _text(score), _text(changes[label]) if label in changes else ""]
            for name, group in groups.items()
            for label, score in group.items()
        ],
    )
