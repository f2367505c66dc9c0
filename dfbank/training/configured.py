"""Turn a ``Config`` into a model, batches and a loss, and hand them to ``dfbank.train``."""

from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from dfbank.catalogue import METHODS
from dfbank.errors import DfbankError
from dfbank.nn.architectures import describe
from dfbank.nn.containers import as_denoiser
from dfbank.nn.networks.settings import ADDABLE, ENHANCERS
from dfbank.nn.registry import build, buildable, load, provenance, with_settings
from dfbank.rates import FS
from dfbank.seeding import seed_torch
from dfbank.training.callbacks import console
from dfbank.training.config import ADJUSTABLE, Config, make_config
from dfbank.training.objectives import usual_task
from dfbank.training.run import Machine, Plan
from dfbank.training.sources import Sources
from dfbank.training.state import MODEL_FILE, STATE_FILE, check_folder, load_state, stored_run
from dfbank.training.tasks import PARTS, without_heads
from dfbank.training.train import ARGUMENTS, train
from dfbank.training.validation import OnOwn
from dfbank.training.verdict import verdict


def config_for(settings: dict[str, Any], out: Path) -> Config:
    """The config of the run in ``out``. Without a task, it gets the one that suits its model."""
    config = make_config(settings, stored_run(out)["config"])
    if "task" in settings or config.recordings:
        return config
    with torch.random.fork_rng(devices=[]):
        return replace(config, task=usual_task(_first_model(config)))


def run(
    config: Config,
    out: Path,
    data: Path | None = None,
    machine: Machine | None = None,
    sources: Sources | None = None,
    own: nn.Module | None = None,
    resume: bool = False,
) -> Path:
    """Train until the last step or the time limit, and return the checkpoint's path.

    Args:
        sources: the data, if it has been read already.
        own: a model to train in place of the one that the config names.
        resume: go on with the run in ``out``, if there is one.
    """
    check_run(config, out, resume, own is not None)
    parts, machine, begun = PARTS[config.task], machine or Machine(), stored_run(out)["config"]
    seed_torch(config.seed)
    if own is not None:
        model, method = own, getattr(own, "architecture", type(own).__name__)
    else:
        model = parts.model(load_state(out / STATE_FILE).model if begun else _first_model(config))
        method = describe(model)["architecture"] if config.init else config.method
    if not any(each.requires_grad for each in model.parameters()):
        raise DfbankError(f"{method} has no parameters to train")
    parent = provenance(config.init) if config.init and not begun else None
    init, config = config.init, replace(_as_stored(config), method=method)
    sources = sources or parts.read(config, data)
    _announce(config, model, sources)
    record = {
        "command": config.command(),
        "config": config.shareable(),
        "seed": config.seed,
        "data": sources.description,
    }
    batches = parts.batches(config, sources, as_denoiser(without_heads(model)).is_joint)
    plan = Plan(batches, config, sources.validation, FS, record, parent)
    train(
        model,
        replace(plan, is_from_python=own is not None),
        out=out,
        loss=parts.loss(config, model),
        resume=resume,
        minutes=machine.minutes,
        device=machine.device,
        num_workers=machine.workers,
        **{name: getattr(config, name) for name in ARGUMENTS},
    )
    is_done = stored_run(out)["step"] >= config.last_step
    if config.recordings and is_done and isinstance(sources.validation, OnOwn):
        try:
            start = load(init) if init else None
        except DfbankError:  # a resumed run knows only its file's name
            start = None
        console().print(verdict(sources.validation, model, start))
    return out / MODEL_FILE


def resume(
    out: Path, settings: dict[str, Any], data: Path | None = None, machine: Machine | None = None
) -> Path:
    """Go on with the run in ``out`` by its stored config, with any changes in ``settings``."""
    if not (stored := stored_run(out))["config"]:
        raise DfbankError(f"{out} holds no run to resume: leave out --resume to start one")
    config = Config(**stored["config"] | settings)
    check_folder(out, {"method": config.method}, True, False)
    check_run(config, out, True, False)
    if stored["step"] >= config.last_step:
        raise DfbankError(f"{out} has done {stored['step']} steps: raise --steps to train further")
    return run(config, out, data, machine, resume=True)


def check_run(
    config: Config, out: Path, resume: bool, is_own: bool, free: Collection[str] = ADJUSTABLE
) -> None:
    """``check_folder``, before the model is built and the data is read."""
    free = [*free, "method"] if config.init or is_own else free  # the model itself names it
    check_folder(out, asdict(_as_stored(config)), resume, is_own, free)


def _as_stored(config: Config) -> Config:
    """Checkpoints get shared, so they name the file that they started from but not its folder."""
    return replace(config, init=config.init and Path(config.init).name)


def _first_model(config: Config) -> nn.Module:
    """The model to start from. Parts that the settings add to a trained one start neutral."""
    if not config.init:
        if config.method in METHODS and config.method not in buildable():
            raise DfbankError(f"{config.method} is already trained: fine-tune it with --init")
        model: nn.Module = build(config.method, learnable=True, **config.settings)
        return model
    added = {name: value for name, value in config.settings.items() if name in ADDABLE}
    others = {name: value for name, value in config.settings.items() if name not in added}
    model = load(config.init, learnable=True, **others)
    if added and describe(model)["architecture"] not in ENHANCERS:
        # Nothing can be added to it, so ``load`` takes the settings that it can, or refuses.
        model, added = load(config.init, learnable=True, **config.settings), {}
    return with_settings(model, added)[0].requires_grad_(True) if added else model


def _announce(config: Config, model: nn.Module, sources: Sources) -> None:
    counts = (f"{len(names)} {name}" for name, names in sources.description["records"].items())
    size = sum(parameter.numel() for parameter in model.parameters())
    console().print(
        f"Training {config.method} ({size:,} parameters) on {', '.join(counts)} records"
    )
    for note in sources.notes:
        console().print(note)
