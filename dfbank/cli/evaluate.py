"""``dfbank evaluate``."""

import json
import math
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.catalogue import METHODS, check_method
from dfbank.cli.options import Data, Device
from dfbank.cli.terminal import print_table, progress_bar

BASELINE = "highpass"


class Protocol(StrEnum):
    STRESS = "stress"
    FIDELITY = "fidelity"


class Part(StrEnum):
    TEST = "test"
    VALIDATION = "validation"


def evaluate(
    method: Annotated[
        list[str] | None,
        typer.Option(help="A method, a checkpoint or highpass; repeatable. Default: all."),
    ] = None,
    data: Data = None,
    protocol: Annotated[Protocol, typer.Option(help="What to measure.")] = Protocol.STRESS,
    part: Annotated[Part, typer.Option(help="Tune on validation; report on test.")] = Part.TEST,
    json_file: Annotated[
        Path | None, typer.Option("--json", metavar="FILE", help="Also write the table here.")
    ] = None,
    device: Device = "auto",
) -> None:
    """Score methods on real ECGs with real noise.

    Example: dfbank evaluate --data data --method highpass --method runs/mine/model.safetensors
    """
    names = method or [BASELINE, *METHODS]
    for name in set(names) - {BASELINE}:
        check_method(name)

    from dfbank.datasets.physionet import data_folder
    from dfbank.denoisers.registry import load
    from dfbank.devices import check_device
    from dfbank.evaluation.baselines import highpass
    from dfbank.evaluation.fidelity import fidelity
    from dfbank.evaluation.stress import stress
    from dfbank.evaluation.windows import read_windows
    from dfbank.files import staged
    from dfbank.inference import denoise
    from dfbank.rates import FS

    folder, target = data_folder(data), check_device(device)
    methods: dict[str, Any] = {
        name: highpass
        if name == BASELINE
        else partial(denoise, fs=FS, method=load(name).to(target))
        for name in names
    }
    windows = read_windows(folder, part.value)
    measure = stress if protocol is Protocol.STRESS else fidelity
    with progress_bar() as bar:
        rows = {name: measure(methods[name], windows) for name in bar.track(methods)}

    title = "Stress benchmark: SNR gain in dB" if protocol is Protocol.STRESS else "Fidelity probes"
    print(f"{title} on {len(windows.reference)} {part} windows")
    print_table(["method", *rows[names[0]]], [[name, *row.values()] for name, row in rows.items()])
    if json_file:
        # JSON has no infinity, which is the SNR of an untouched signal.
        results = {
            name: {key: value if math.isfinite(value) else None for key, value in row.items()}
            for name, row in rows.items()
        }
        text = json.dumps({"protocol": protocol, "part": part, "results": results}, indent=2)
        with staged(json_file.parent) as scratch:
            (scratch / json_file.name).write_text(text + "\n")
