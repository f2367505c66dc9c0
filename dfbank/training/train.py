"""``dfbank.train``: any model on any dataset, in one call."""

import os
import tempfile
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

from torch import nn
from torch.utils.data import DataLoader

from dfbank.data.datamodule import NoisyECGDataModule
from dfbank.data.dataset import NoisyECG
from dfbank.nn.checkpoint import KIND, load_weights, read_tensors, save
from dfbank.nn.containers import as_denoiser
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.registry import load, note_training, origin_of, provenance
from dfbank.runtime.devices import Device, Precision
from dfbank.seeding import seeded
from dfbank.training.callbacks import console
from dfbank.training.config import make_config
from dfbank.training.loaders import DatasetBatches, OnLoader, check_dataset, device_of
from dfbank.training.run import Machine, Plan, fit
from dfbank.training.state import (
    MODEL_FILE,
    START_FILE,
    STATE_FILE,
    WEIGHTS_FILE,
    History,
    State,
    check_folder,
    holds_run,
    load_state,
    stored_run,
)
from dfbank.training.task import DenoisingTask, LossLike, OptimizerLike

# The settings of a run that are arguments of ``train``.
ARGUMENTS = (
    "steps", "batch_size", "learning_rate", "seed", "validate_every", "precision", "devices",
    "nodes",
)  # fmt: skip


class _Default(float):
    """A default value that can be told from the same number given by the caller."""


_USUAL_RATE = _Default(0.002)


def train(
    model: nn.Module | str | os.PathLike[str],
    data: Any,
    steps: int = 1000,
    out: str | os.PathLike[str] | None = None,
    *,
    loss: LossLike | None = None,
    optimizer: OptimizerLike | None = None,
    learning_rate: float = _USUAL_RATE,
    batch_size: int | None = None,
    validation: Any = None,
    validate_every: int = 200,
    seed: int = 0,
    resume: bool = False,
    minutes: float | None = None,
    device: Device = None,
    devices: int = 1,
    nodes: int = 1,
    num_workers: int | None = None,
    precision: Precision = "float32",
) -> Any:
    """Train a model in place, and return it in eval mode with the weights that validated best.

    This is ``DenoisingTask`` under Lightning's ``Trainer``, with gradients clipped at a norm of 1
    and a learning rate that warms up briefly and later falls to zero. ``dfbank train`` calls it.

    Args:
        model: a module from ``(..., time)`` to the same shape, or a name or checkpoint to load.
        data: a dataset such as ``NoisyECG``, a ``DataLoader`` of one, or a ``NoisyECGDataModule``.
            A loader's sampler decides which examples are drawn.
        steps: the length of the whole run.
        out: a folder for the model, the log and its curves, and the state to resume from.
        loss, optimizer: as for ``DenoisingTask``. The default optimiser is Muon for the matrices
            of linear layers, and AdamW for all else.
        learning_rate: its peak. The default is 0.0003 for a model that was loaded from a
            checkpoint, such as a shipped one. The papers' layers want about 0.01.
        batch_size, num_workers: by default those of ``data``. Else a batch has 16 examples, which
            for a GPU are made by the spare cores.
        validation: a dataset; by default the data module's. Without one, the last weights count.
            An enhancer's error and trust flags are calibrated on it.
        seed: for the order of the examples, and any random numbers within a step.
        resume: go on with the run in ``out``, if there is one. On a CPU it ends exactly as an
            unbroken one would.
        minutes: stop after this long.
        device: where to train. By default, on a CUDA GPU if there is one.
        devices, nodes: GPUs or CPU processes on each machine, and machines. With several, a
            script must guard its work by ``if __name__ == "__main__"``.
        precision: ``float32``, or ``bfloat16`` for mixed precision.
    """
    if isinstance(data, NoisyECGDataModule):
        validation = data.validation_data if validation is None else validation
        data = data.train_dataloader()
    if isinstance(data, DataLoader) and num_workers is None:
        num_workers = data.num_workers or None
    machine = Machine(device, minutes, num_workers)
    with seeded(seed % 2**32):
        module = load(model, learnable=True) if isinstance(model, str | os.PathLike) else model
    settings = {
        "steps": steps, "batch_size": batch_size, "learning_rate": learning_rate, "seed": seed,
        "validate_every": validate_every, "precision": str(precision), "devices": devices,
        "nodes": nodes,
    }  # fmt: skip
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        if isinstance(data, Plan):  # from the command, which has more settings than these
            task = DenoisingTask(module, loss, fs=data.fs)
            plan = replace(data, config=replace(data.config, **settings))  # type: ignore[arg-type]
        else:
            task = DenoisingTask(module, loss)
            plan = _plan(task, data, validation, settings, folder)
        state, home = _state(module, plan, folder, resume), device_of(module)
        is_due = state.step < plan.config.last_step
        if is_due and fit(state, plan, folder, machine, task.loss, optimizer):
            _finish(folder, plan)
        load_best(module, folder, is_kept=is_due and out is not None)
    note_training(module, plan.record)
    return module.to(home).eval()


def _plan(
    task: DenoisingTask, data: Any, validation: Any, settings: dict[str, Any], folder: Path
) -> Plan:
    """The plan for a caller's dataset."""
    batches = DatasetBatches.of(data, settings["batch_size"], settings["seed"])
    task.adopt_rate(batches.data[0])
    given = {name: x for name, x in settings.items() if x is not _USUAL_RATE}
    name, parent = origin_of(task.model) or (None, None)
    config = make_config(
        given | {"batch_size": batches.batch_size, "init": name}, stored_run(folder)["config"]
    )
    if validation is not None and not isinstance(validation, DataLoader):
        check_dataset(validation, "validation")
        validation = DataLoader(validation, config.batch_size, collate_fn=batches.collate)
    record: dict[str, Any] = {"config": {name: getattr(config, name) for name in ARGUMENTS}}
    record["seed"] = config.seed
    if isinstance(batches.data, NoisyECG) and batches.data.records:
        record["data"] = {"records": batches.data.records}
    on_loader = None if validation is None else OnLoader(task, validation)
    return Plan(batches, config, on_loader, task.fs, record, parent, ARGUMENTS)


def _state(model: nn.Module, plan: Plan, folder: Path, resume: bool) -> State:
    """The state of the run in the folder, or of a new one."""
    settings = {name: x for name, x in asdict(plan.config).items() if name in plan.stored}
    check_folder(folder, settings, resume, plan.is_from_python)
    if holds_run(folder):
        return replace(load_state(folder / STATE_FILE, model), config=settings)
    if plan.config.keep_start:
        save(model, folder / START_FILE)
    return State(model, settings, plan.is_from_python, history=History(parent=plan.parent))


def _finish(folder: Path, plan: Plan) -> None:
    """Average the best weights with the first, if asked, and fit their calibration."""
    if plan.validation is None or not (path := folder / MODEL_FILE).exists():
        return
    model, record = load(path), provenance(path) or {}
    if plan.config.keep_start and not record.get("is_averaged"):
        starts = load(folder / START_FILE).parameters()
        for trained, first in zip(model.parameters(), starts, strict=True):
            trained.lerp_(first, plan.config.keep_start)
        record |= {"is_averaged": True, "validation_db": plan.validation(model)}
    if (enhancer := cast(PilotDenoiser, as_denoiser(model))).has_uncertainty:
        enhancer.calibration = plan.validation.calibration(enhancer) or enhancer.calibration
    save(model, path, record)


def load_best(model: nn.Module, folder: Path, is_kept: bool = False) -> None:
    """Give ``model`` the result of a run. ``is_kept`` says that the user will have the folder."""
    if (path := folder / MODEL_FILE).exists():
        load_weights(model, read_tensors(path, KIND)[0], path)
        if (enhancer := cast(PilotDenoiser, as_denoiser(model))).has_uncertainty:
            enhancer.calibration = cast(PilotDenoiser, as_denoiser(load(path))).calibration
    elif (path := folder / WEIGHTS_FILE).exists():
        load_weights(model, read_tensors(path, "state dict")[0], path)
        if is_kept:
            console().print(
                f"Saved {path}, a plain state dict. For a checkpoint that dfbank.load and the "
                "commands open, put @dfbank.register_model above the model's class."
            )
