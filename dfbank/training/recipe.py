"""A recipe: several runs in a row, each starting from the last one's result."""

import shutil
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch.distributed

from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.training import configured
from dfbank.training.callbacks import console
from dfbank.training.config import ADJUSTABLE, Config, make_config
from dfbank.training.run import Machine, holds_run
from dfbank.training.sources import Sources, read_sources, sources_key
from dfbank.training.state import MODEL_FILE, STATE_FILE, stored_run


def stage_configs(stages: list[dict[str, Any]], out: Path) -> dict[Path, Config]:
    """By its folder, each stage's config."""
    configs: dict[Path, Config] = {}
    for number, stage in enumerate(stages, 1):
        settings = {name: value for name, value in stage.items() if name != "name"}
        if configs:
            settings |= {"init": str([*configs][-1] / MODEL_FILE)}
        configs[out / f"{number}-{stage.get('name', 'stage')}"] = make_config(settings)
    return configs


def run_recipe(
    stages: list[dict[str, Any]], out: Path, data: Path | None, machine: Machine, resume: bool
) -> Path:
    """Train the stages that are not yet done. Returns the latest checkpoint."""
    configs, started = stage_configs(stages, out), time.monotonic()
    if holds_run(next(iter(configs))) != resume or (out / STATE_FILE).exists():
        raise DfbankError(
            f"{out} holds no run of this recipe to resume: leave out --resume to start one"
            if resume
            else f"{out} already holds a run: continue it with --resume, or change --out"
        )
    read: dict[object, Sources] = {}
    for number, ((folder, config), stage) in enumerate(
        zip(configs.items(), stages, strict=True), 1
    ):
        if "task" not in stage:
            config = replace(config, task=configured.usual_task(config))
        if _is_done(folder, config):
            continue
        if any(map(holds_run, [*configs][number:])):
            raise DfbankError(f"a later stage began from {folder}: keep its steps, or change --out")
        left = machine.minutes and machine.minutes - (time.monotonic() - started) / 60
        console().print(f"Stage {number} of {len(configs)}: {folder}")
        if (key := sources_key(config)) not in read:
            read = {key: read_sources(config, data)}
        here = replace(machine, minutes=left and max(left, 1e-6))
        if (folder / STATE_FILE).exists():
            settings = {name: x for name, x in asdict(config).items() if name in ADJUSTABLE}
            configured.resume(folder, data, here, read[key], **settings)
        else:
            configured.start(config, folder, data, here, read[key])
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.barrier()  # the first process has yet to calibrate the result
        if stored_run(folder / STATE_FILE)["step"] < config.last_step:
            return folder / MODEL_FILE
    with staged(out) as scratch:
        shutil.copyfile(folder / MODEL_FILE, scratch / MODEL_FILE)
    return out / MODEL_FILE


def _is_done(folder: Path, config: Config) -> bool:
    if not (folder / STATE_FILE).exists():
        return False
    stored = asdict(Config(**stored_run(folder / STATE_FILE)["config"]))
    for name, value in asdict(config).items():
        if name not in (*ADJUSTABLE, "init", "method") and value != stored[name]:
            raise DfbankError(
                f"the run in {folder} has {name} {stored[name]}: keep it, or change --out"
            )
    return bool(stored_run(folder / STATE_FILE)["step"] >= config.last_step)
