"""``dfbank ablate``."""

from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import BASELINES, METHODS
from dfbank.cli import options
from dfbank.cli.terminal import complain, print_table, progress_bar
from dfbank.errors import DfbankError
from dfbank.files import staged, write_json


def ablate(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="For the runs and the results.")
    ] = Path("runs/ablation"),
    data: options.Data = None,
    steps: Annotated[int, typer.Option(help="The budget of each short run.")] = 1000,
    seed: Annotated[int, typer.Option(help="For the short runs.")] = 0,
    precision: Annotated[str, typer.Option(help="32-true or bf16-mixed.")] = "32-true",
    part: options.PartOption = options.Part.TEST,
    device: options.Device = "auto",
) -> None:
    """Compare every method, and the enhancer's parts.

    The enhancer is trained briefly without each part in turn. Finished runs in the folder are
    reused, and a stopped one goes on.

    Example: dfbank ablate --data data -o runs/ablation
    """
    from dfbank.datasets.physionet import data_folder
    from dfbank.evaluation.comparison import interval, record_scores
    from dfbank.evaluation.figures import layers_figure, scores_figure
    from dfbank.evaluation.protocols import Bench, Candidate
    from dfbank.runtime.devices import check_device
    from dfbank.training.ablation import ablation_configs, ensure_trained

    configs = ablation_configs(steps, seed, precision)
    folder, target = data_folder(data), check_device(device)
    windows = Bench(folder, part.value).windows
    groups = {"baseline": {name: name for name in BASELINES}}
    for method in METHODS.values():
        groups.setdefault(method.kind, {})[method.name] = method.name
    groups[short := f"{steps} steps"] = {
        label: str(ensure_trained(config, out / label.replace(" ", "-"), folder, device))
        for label, config in configs.items()
    }

    sources, scores = {k: v for group in groups.values() for k, v in group.items()}, {}
    with progress_bar() as bar:
        for label in bar.track(sources, description="Scoring"):
            try:
                scores[label] = record_scores(Candidate(sources[label], target), windows)
            except DfbankError as error:
                if label not in BASELINES:
                    raise
                complain(f"{label} is left out: {error}")
    results = {
        name: {label: interval(scores[label]) for label in group if label in scores}
        for name, group in groups.items()
    }
    changes = {label: interval(scores[label] - scores["whole"]) for label in groups[short]}

    print(f"Stress score in dB, with 95% intervals over records ({part.value} data)")
    text = "{0.mean:z.2f} ({0.low:z.2f} to {0.high:z.2f})".format
    print_table(
        ["group", "method", "score", "against whole"],
        [
            [name, label, text(score), text(changes[label]) if label in changes else ""]
            for name, group in results.items()
            for label, score in group.items()
        ],
    )
    write_json(out / "ablation.json", {"part": part.value, "scores": results, "changes": changes})
    with staged(out) as scratch:
        scores_figure(results).savefig(scratch / "ablation.png", dpi=90)
        layers_figure().savefig(scratch / "layers.png", dpi=80)
    print(f"Saved ablation.json, ablation.png and layers.png in {out}")
