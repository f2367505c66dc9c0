"""``dfbank ablate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfbank.catalogue import BASELINES, METHODS
from dfbank.cli import options
from dfbank.cli.terminal import complain, print_table, progress_bar
from dfbank.errors import DfbankError
from dfbank.files import staged, write_json

if TYPE_CHECKING:
    from collections.abc import Callable

    import numpy as np
    import torch

    from dfbank.evaluation.comparison import Interval
    from dfbank.evaluation.protocols import Bench, Candidate

    Scorer = Callable[[Candidate], np.ndarray]


def ablate(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="For the runs and the results.")
    ] = Path("runs/ablation"),
    data: options.Data = None,
    steps: Annotated[int, typer.Option(help="The budget of each short run.")] = 1000,
    seed: Annotated[int, typer.Option(help="For the short runs.")] = 0,
    precision: Annotated[str, typer.Option(help="float32 (or 32-true), or bfloat16.")] = "32-true",
    part: options.PartOption = options.Part.TEST,
    device: options.Device = "auto",
) -> None:
    """Compare every method, and the enhancer's parts.

    The enhancer is trained briefly without each part in turn. Finished runs in the folder are
    reused, and a stopped one goes on.

    Example: dfbank ablate --data data -o runs/ablation
    """
    from dfbank.data.databases.physionet import data_folder
    from dfbank.evaluation.comparison import interval
    from dfbank.evaluation.figures import layers_figure, scores_figure
    from dfbank.evaluation.protocols import Bench
    from dfbank.runtime.devices import check_device
    from dfbank.training.ablation import JOINT, ablation_configs, ensure_trained

    configs = ablation_configs(out, steps, seed, precision)
    folder, target = data_folder(data), check_device(device)
    scorers = _scorers(bench := Bench(folder, part.value))
    groups = {"baseline": {name: name for name in BASELINES}}
    for method in METHODS.values():
        groups.setdefault(method.kind, {})[method.name] = method.name
    trained = ensure_trained(configs, out, folder, device)
    groups[f"{steps} steps"] = {label: str(path) for label, path in trained.items()}

    scores = _score({k: v for group in groups.values() for k, v in group.items()}, scorers, target)
    results, changes = {}, {}
    for protocol, each in scores.items():
        results[protocol] = {
            name: {label: interval(each[label]) for label in group if label in each}
            for name, group in groups.items()
        }
        changes[protocol] = {label: interval(each[label] - each["whole"]) for label in trained}
        print(f"{protocol.title()} score in dB, with 95% intervals over people ({part.value} data)")
        _print(results[protocol], changes[protocol])

    summary: dict[str, object] = {"part": part.value}
    summary |= {"scores": results["stress"], "changes": changes["stress"]}
    if "field" in results:
        summary |= {"field_scores": results["field"], "field_changes": changes["field"]}
    if JOINT in trained and "field" in results and bench.material.twelve_lead_noise:
        summary["joint_change"] = _joint_change(trained[JOINT], trained["whole"], bench, target)
    write_json(out / "ablation.json", summary)
    with staged(out) as scratch:
        scores_figure(results).savefig(scratch / "ablation.png", dpi=90)
        layers_figure().savefig(scratch / "layers.png", dpi=80)
    print(f"Saved ablation.json, ablation.png and layers.png in {out}")


def _scorers(bench: "Bench") -> dict[str, "Scorer"]:
    """By protocol, what gives a method's score for each person."""
    from dfbank.evaluation.comparison import heart_scores, record_scores

    windows = bench.windows
    scorers: dict[str, Scorer] = {"stress": lambda method: record_scores(method, windows)}
    try:
        material = bench.material
    except DfbankError as error:
        complain(f"field is left out: {error}")
        return scorers
    return {"field": lambda method: heart_scores(method.clean, material)} | scorers


def _joint_change(joint: Path, whole: Path, bench: "Bench", device: "torch.device") -> "Interval":
    """Print and return what taking twelve leads together earns over an equal run without."""
    from dfbank.evaluation.comparison import interval
    from dfbank.evaluation.field.leads import twelve_lead_gains
    from dfbank.evaluation.protocols import Candidate

    together, alone = (
        twelve_lead_gains(Candidate(str(path), device).clean_leads, bench.material)
        for path in (joint, whole)
    )
    change = interval(together - alone)
    print(f"On twelve leads, joint against whole: {_text(change)} dB")
    return change


def _score(
    sources: dict[str, str], scorers: dict[str, "Scorer"], device: "torch.device"
) -> dict[str, dict[str, "np.ndarray"]]:
    from dfbank.evaluation.protocols import Candidate

    scores: dict[str, dict[str, np.ndarray]] = {protocol: {} for protocol in scorers}
    with progress_bar() as bar:
        for label in bar.track(sources, description="Scoring"):
            try:
                candidate = Candidate(sources[label], device)
                for protocol, scorer in scorers.items():
                    scores[protocol][label] = scorer(candidate)
            except DfbankError as error:
                if label not in BASELINES:
                    raise
                complain(f"{label} is left out: {error}")
    return scores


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
