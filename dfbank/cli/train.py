"""``dfbank train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.cli.options import Data, Device, Settings, parse_settings
from dfbank.errors import DfbankError
from dfbank.training.config import Config


def _setting(name: str, text: str) -> Any:
    return typer.Option(help=f"{text} Default: {getattr(Config, name)}.")


def train(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="The run's folder.")
    ] = Path("runs/latest"),
    data: Data = None,
    method: Annotated[str | None, _setting("method", "What to train from its start.")] = None,
    settings: Settings = None,
    init: Annotated[
        str | None, typer.Option(help="Fine-tune this checkpoint or shipped model instead.")
    ] = None,
    steps: Annotated[int | None, _setting("steps", "Length of the whole run.")] = None,
    minutes: Annotated[
        float | None, typer.Option(help="Stop after training this long; --resume goes on.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    batch_size: Annotated[int | None, _setting("batch_size", "Windows per step.")] = None,
    learning_rate: Annotated[float | None, _setting("learning_rate", "At its peak.")] = None,
    seed: Annotated[int | None, _setting("seed", "For the weights and the batches.")] = None,
    validate_every: Annotated[int | None, _setting("validate_every", "In steps.")] = None,
    precision: Annotated[str | None, _setting("precision", "32-true or bf16-mixed.")] = None,
    compile: Annotated[
        bool | None, typer.Option("--compile", help="Compile the network: slow start, fast steps.")
    ] = None,
    device: Device = "auto",
) -> None:
    """Train a denoiser on clean records mixed with NSTDB noise.

    Example: dfbank train --data data -o runs/mine --steps 2000 --minutes 30
    """
    given: dict[str, Any] = {
        "method": method,
        "settings": parse_settings(settings) or None,
        "init": init,
        "steps": steps,
        "batch_size": batch_size,
        "learning_rate": learning_rate,
        "seed": seed,
        "validate_every": validate_every,
        "precision": precision,
        "compile": compile,
    }
    given = {name: value for name, value in given.items() if value is not None}
    config = Config(**given)
    if method and init:
        raise DfbankError("--init already says what to train: drop --method")

    from dfbank.training import run

    if resume:
        path = run.resume(out, data, minutes, device, **given)
    else:
        path = run.train(config, out, data, minutes, device)
    print(f"Saved {path}")
