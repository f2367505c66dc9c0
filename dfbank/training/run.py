"""Start or resume a training run."""

import logging
import math
import os
import tempfile
import warnings
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy
from rich.console import Console
from torch.utils.data import DataLoader

from dfbank.catalogue import METHODS
from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.checkpoint import ARCHITECTURES
from dfbank.denoisers.registry import build, load, provenance
from dfbank.errors import DfbankError
from dfbank.runtime.devices import check_device
from dfbank.training.callbacks import MODEL_FILE, STATE_FILE, BestModelCheckpoint, ProgressDisplay
from dfbank.training.config import PATHS, Config
from dfbank.training.examples.mixtures import SHORT_EVERY
from dfbank.training.module import Learner
from dfbank.training.ranks import on_each_device
from dfbank.training.state import History, load_state, save_state
from dfbank.training.tasks import Sources, make_task

Folder = str | os.PathLike[str]

# A multiple of the short windows' period, so that all ranks have those in the same step.
RANK_STRIDE = SHORT_EVERY * 10**9
ADDABLE = ("judges", "joint", "restores", "cancels_hum", "run_weight", "long_windows")
ADJUSTABLE = ("steps", "validate_every", "precision", "compile", *PATHS)


def train(
    config: Config,
    out: Folder,
    data: Folder | None = None,
    minutes: float | None = None,
    device: str | None = None,
    sources: Sources | None = None,
) -> Path:
    """Train for ``config.steps``, or until ``minutes`` are up, and return the checkpoint's path.

    ``sources`` spares reading the data, if that has been done.
    """
    out = Path(out)
    if (out / STATE_FILE).exists() or (out / MODEL_FILE).exists():
        raise DfbankError(f"{out} already holds a run: continue it with --resume, or change --out")
    torch.manual_seed(config.seed)
    history = History(parent=provenance(config.init) if config.init else None)
    if config.init:
        model = _grown(config.init, config.settings)
        # Checkpoints get shared, so they name what they started from but not where it was.
        config = replace(config, method=model.architecture, init=Path(config.init).name)
    elif config.method in METHODS and config.method not in ARCHITECTURES:
        raise DfbankError(f"{config.method} is already trained: fine-tune it with --init")
    else:
        model = build(config.method, learnable=True, **config.settings)
    if config.task == "second-stage" and not model.settings.get("restores"):
        raise DfbankError(
            "this model has no second stage: start from an enhancer, with restores=true"
        )
    return _fit(Learner(model, config), history, out, data, minutes, device, sources)


def usual_task(config: Config) -> str:
    """The task where none is given. NSTDB alone would undo what a model that judges has learned."""
    settings = (load(config.init).settings if config.init else {}) | config.settings
    return "field" if settings.get("judges") else config.task


def _grown(init: str, settings: dict[str, Any]) -> Denoiser:
    """The model to start from, with any ``ADDABLE`` settings. New parts start neutral."""
    added = {name: value for name, value in settings.items() if name in ADDABLE}
    rest = {name: value for name, value in settings.items() if name not in added}
    parent = load(init, learnable=True, **rest)
    if not added:
        return parent
    inherited = {name: value for name, value in parent.settings.items() if name != "learnable"}
    model = build(parent.architecture, True, **inherited | added)
    model.load_state_dict(parent.state_dict(), strict=False)
    return model


def resume(
    out: Folder,
    data: Folder | None = None,
    minutes: float | None = None,
    device: str | None = None,
    **settings: Any,
) -> Path:
    """Go on with the run in ``out``. Of its config, ``settings`` may change ``ADJUSTABLE`` ones."""
    out = Path(out)
    if not (out / STATE_FILE).is_file():
        raise DfbankError(f"{out} holds no run to resume: leave out --resume to start one")
    learner, history = load_state(out / STATE_FILE)
    if "init" in settings:
        settings["init"] = Path(settings["init"]).name
    for name, value in settings.items():
        if name not in ADJUSTABLE and value != (stored := getattr(learner.config, name)):
            raise DfbankError(f"the run in {out} has {name} {stored}: keep it, or start a new run")
    learner.config = replace(learner.config, **settings)
    if learner.step >= learner.config.steps:
        raise DfbankError(f"{out} has done {learner.step} steps: raise --steps to train further")
    return _fit(learner, history, out, data, minutes, device)


def _fit(
    learner: Learner,
    history: History,
    out: Path,
    data: Folder | None,
    minutes: float | None,
    device: str | None,
    sources: Sources | None = None,
) -> Path:
    if minutes is not None and not 0 < minutes < math.inf:
        raise DfbankError(f"the time limit must be above zero minutes, not {minutes}")
    target, folder = check_device(device or "auto"), None if data is None else Path(data)
    if learner.config.devices == 1:
        _fit_here(learner, history, out, folder, minutes, target, sources)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            save_state(start := Path(scratch, STATE_FILE), learner, history)
            on_each_device(
                learner.config.devices, target.type, _fit_rank, start, out, folder, minutes, target
            )
    return out / MODEL_FILE


def _fit_rank(start: Path, *arguments: Any) -> None:
    _fit_here(*load_state(start), *arguments)


def _fit_here(
    learner: Learner,
    history: History,
    out: Path,
    data: Path | None,
    minutes: float | None,
    target: torch.device,
    sources: Sources | None = None,
) -> None:
    config, is_shared = learner.config, learner.config.devices > 1
    rank = torch.distributed.get_rank() if is_shared else 0
    task = make_task(config, data, learner.model.settings.get("joint", False), sources)
    out.mkdir(parents=True, exist_ok=True)
    console = Console(highlight=False, markup=False, soft_wrap=True, quiet=rank > 0)
    counts = ", ".join(
        f"{len(records)} {name}" for name, records in task.sources["records"].items()
    )
    size = sum(parameter.numel() for parameter in learner.model.parameters())
    console.print(f"Training {config.method} ({size:,} parameters) on {counts} records")
    for note in task.notes:
        console.print(note)
    if config.compile and learner.model.has_beat_head:
        learner.model.get_submodule("network").compile(dynamic=False)

    batches = DataLoader(
        task.batches,
        batch_size=None,
        sampler=batch_numbers(learner.step, config.steps, rank),
    )
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        Trainer(
            accelerator=target.type,
            devices=config.devices
            if is_shared or target.index is None or target.type == "cpu"
            else [target.index],
            # An ablation, or a window without beats, can leave a parameter without a gradient.
            strategy=DDPStrategy(find_unused_parameters=True) if is_shared else "auto",
            use_distributed_sampler=False,
            precision="bf16-mixed" if config.precision == "bf16-mixed" else "32-true",
            max_epochs=1,
            max_time=None if minutes is None else timedelta(minutes=minutes),
            callbacks=[]
            if rank
            else [
                BestModelCheckpoint(learner, history, task, out, console),
                ProgressDisplay(learner, console),
            ],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(learner.train(), batches)
    if learner.step < config.steps:
        console.print(f"Time is up at step {learner.step} of {config.steps}: --resume goes on")


def batch_numbers(first: int, steps: int, rank: int) -> range:
    """Each rank has its own stretch of them, and so its own hearts and noise."""
    return range(rank * RANK_STRIDE + first, rank * RANK_STRIDE + steps)
