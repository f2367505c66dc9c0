"""A recipe: several runs in a row, each starting from the last one's result."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch.distributed

from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.training import configured
from dfbank.training.callbacks import console
from dfbank.training.config import make_config
from dfbank.training.run import Machine
from dfbank.training.sources import Sources, sources_key
from dfbank.training.state import MODEL_FILE, check_folder, holds_run, stored_run
from dfbank.training.tasks import read_sources


def stage_settings(stages: list[dict[str, Any]], out: Path) -> dict[Path, dict[str, Any]]:
    """Each stage's folder and its checked settings, with the stage before as its ``init``."""
    found: dict[Path, dict[str, Any]] = {}
    for number, stage in enumerate(stages, 1):
        settings = {name: value for name, value in stage.items() if name != "name"}
        if found:
            settings |= {"init": str([*found][-1] / MODEL_FILE)}
        make_config(settings)
        found[out / f"{number}-{stage.get('name', 'stage')}"] = settings
    return found


def run_recipe(
    stages: list[dict[str, Any]], out: Path, data: Path | None, machine: Machine, resume: bool
) -> Path:
    """Train the stages that are not yet done. Returns the latest checkpoint."""
    runs, started = stage_settings(stages, out), time.monotonic()
    if resume and not holds_run(next(iter(runs))):
        raise DfbankError(
            f"{out} holds no run of this recipe to resume: leave out --resume to start one"
        )
    if not resume or stored_run(out)["config"]:
        check_folder(out, {}, False, False)
    read: dict[object, Sources] = {}
    for number, (folder, settings) in enumerate(runs.items(), 1):
        config = configured.config_for(settings, folder)
        configured.check_run(config, folder, resume, False)
        if stored_run(folder)["step"] >= config.last_step:
            continue
        if any(map(holds_run, [*runs][number:])):
            raise DfbankError(f"a later stage began from {folder}: keep its steps, or change --out")
        left = machine.minutes and machine.minutes - (time.monotonic() - started) / 60
        console().print(f"Stage {number} of {len(runs)}: {folder}")
        if (key := sources_key(config)) not in read:
            read = {key: read_sources(config, data)}
        here = replace(machine, minutes=left and max(left, 1e-6))
        configured.run(config, folder, data, here, read[key], resume=resume)
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.barrier()  # the first process has yet to calibrate the result
        if stored_run(folder)["step"] < config.last_step:
            return folder / MODEL_FILE
    with staged(out) as scratch:
        shutil.copyfile(folder / MODEL_FILE, scratch / MODEL_FILE)
    return out / MODEL_FILE
