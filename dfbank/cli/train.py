"""``dfbank train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.cli.options import Data, Device, Rate, Settings, parse_settings
from dfbank.errors import DfbankError
from dfbank.training.config import (
    FINE_TUNING,
    MODEL_KEYS,
    Config,
    make_config,
    read_stages,
    shortened,
)


def _setting(name: str, text: str) -> Any:
    with_init = f"; with --init, {FINE_TUNING[name]}" if name in FINE_TUNING else ""
    return typer.Option(help=f"{text} Default: {getattr(Config, name)}{with_init}.")


def train(
    context: typer.Context,
    config_file: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", help="TOML settings, or a recipe; flags win."),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="The run's folder.")
    ] = Path("runs/latest"),
    data: Data = None,
    method: Annotated[str | None, _setting("method", "What to train from its start.")] = None,
    settings: Settings = None,
    init: Annotated[
        str | None, typer.Option(help="Fine-tune this checkpoint or shipped model instead.")
    ] = None,
    clean: Annotated[
        list[Path] | None,
        typer.Option(help="Your own clean recordings, or a folder of them; repeatable."),
    ] = None,
    noise: Annotated[
        list[Path] | None, typer.Option(help="Your own recordings of noise alone; the same.")
    ] = None,
    recordings: Annotated[
        list[Path] | None,
        typer.Option(help="Your own noisy recordings, if you have no clean ones; the same."),
    ] = None,
    fs: Rate = None,
    task: Annotated[
        str | None,
        typer.Option(
            help="field, second-stage, stress (NSTDB alone), waves or labels (the heads of "
            "`dfbank measure`), qt1 or qt2. "
            "Default: field for the shipped enhancers and their offspring, or else stress."
        ),
    ] = None,
    steps: Annotated[int | None, _setting("steps", "Length of the whole run.")] = None,
    minutes: Annotated[
        float | None, typer.Option(help="Stop after training this long; --resume goes on.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    batch_size: Annotated[int | None, _setting("batch_size", "Windows per step.")] = None,
    devices: Annotated[
        int | None, _setting("devices", "GPUs or CPU processes, each with its own batches.")
    ] = None,
    learning_rate: Annotated[float | None, _setting("learning_rate", "At its peak.")] = None,
    dropouts: Annotated[
        float | None, _setting("dropouts", "Share of windows with gaps, or with noise alone.")
    ] = None,
    st_weight: Annotated[
        float | None, _setting("st_weight", "Weight of the ST level's error, from 0 to 1.")
    ] = None,
    seed: Annotated[int | None, _setting("seed", "For the weights and the batches.")] = None,
    validate_every: Annotated[int | None, _setting("validate_every", "In steps.")] = None,
    precision: Annotated[str | None, _setting("precision", "float32 or bfloat16.")] = None,
    compile: Annotated[
        bool | None, typer.Option(help="Compile the network: slow start, fast steps.")
    ] = None,
    broad_noise: Annotated[
        bool | None, typer.Option(help="In field: add synthetic and extracted noise. Default: yes.")
    ] = None,
    quiet_targets: Annotated[
        bool | None, typer.Option(help="In field: draw only low-noise ECGs. Default: yes.")
    ] = None,
    teacher: Annotated[
        str | None, typer.Option(help="Distil from this shipped enhancer. Default: none.")
    ] = None,
    plain_share: Annotated[
        float | None,
        typer.Option(help="In field: the share of windows drawn as for stress. Default: 0."),
    ] = None,
    device: Device = "auto",
    nodes: Annotated[int | None, _setting("nodes", "Machines with --devices each.")] = None,
    stop_at: Annotated[
        int | None, typer.Option(help="End the run at this step, before its schedule does.")
    ] = None,
    keep_start: Annotated[
        float | None,
        _setting("keep_start", "Share of --init's weights to average into the result."),
    ] = None,
    fraction: Annotated[
        float | None, typer.Option(help="Take only this fraction of the steps, to try a recipe.")
    ] = None,
    workers: Annotated[
        int,
        typer.Option(
            min=0, help="Processes that make the examples.", show_default="a GPU's spare cores"
        ),
    ] = 0,
    shrinkage_weight: Annotated[
        float | None, _setting("shrinkage_weight", "Scales the costs for shrunken beats and waves.")
    ] = None,
    ventricular_weight: Annotated[
        float | None, _setting("ventricular_weight", "A further cost for a lost ventricular run.")
    ] = None,
) -> None:
    """Train or fine-tune a denoiser.

    Clean records are mixed with noise on the fly: PhysioNet's, or your own.

    Example: dfbank train --data data -o runs/mine --steps 2000 --minutes 30
    """
    given: dict[str, Any] = {
        "method": method,
        "settings": parse_settings(settings) or None,
        "init": init,
        "task": task,
        "clean": clean and [str(path) for path in clean],
        "noise": noise and [str(path) for path in noise],
        "recordings": recordings and [str(path) for path in recordings],
        "fs": fs,
        "steps": steps,
        "batch_size": batch_size,
        "learning_rate": learning_rate,
        "devices": devices,
        "nodes": nodes,
        "stop_at": stop_at,
        "keep_start": keep_start,
        "dropouts": dropouts,
        "st_weight": st_weight,
        "seed": seed,
        "validate_every": validate_every,
        "precision": precision,
        "compile": compile,
        "broad_noise": broad_noise,
        "quiet_targets": quiet_targets,
        "teacher": teacher,
        "plain_share": plain_share,
        "shrinkage_weight": shrinkage_weight,
        "ventricular_weight": ventricular_weight,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if method and init:
        raise DfbankError("--init already says what to train: drop --method")
    stages = read_stages(config_file) if config_file else [{}]
    if method or init:  # they replace the file's model, and with it that model's settings
        stages[0] = {name: value for name, value in stages[0].items() if name not in MODEL_KEYS}
    if settings:
        given["settings"] = stages[0].get("settings", {}) | given["settings"]
    for_all = {name: value for name, value in given.items() if name not in MODEL_KEYS}
    stages = [stages[0] | given, *(stage | for_all for stage in stages[1:])]
    stages = stages if fraction is None else [shortened(stage, fraction) for stage in stages]
    is_recipe = "name" in stages[0]
    # Wrong settings are refused before torch takes its time to load.
    make_config({name: value for name, value in stages[0].items() if name != "name"})

    from dfbank.training import configured
    from dfbank.training.recipe import run_recipe
    from dfbank.training.run import Machine

    is_given = getattr(context.get_parameter_source("workers"), "name", "") != "DEFAULT"
    machine = Machine(device, minutes, workers if is_given else None)
    if is_recipe:
        path = run_recipe(stages, out, data, machine, resume)
    elif resume:
        path = configured.resume(out, stages[0], data, machine)
    else:
        path = configured.run(configured.config_for(stages[0], out), out, data, machine)
    print(f"Saved {path}")
