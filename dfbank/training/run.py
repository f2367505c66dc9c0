"""Run the training loop under Lightning's ``Trainer``."""

import logging
import math
import os
import re
import signal
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR
from torch.utils.data import DataLoader

from dfbank.catalogue import PRECISIONS
from dfbank.data.workers import share_the_cores
from dfbank.errors import DfbankError
from dfbank.nn.containers import as_denoiser
from dfbank.runtime.devices import check_bfloat16, check_device
from dfbank.seeding import keeping_torch_generators
from dfbank.training.batches import Batches
from dfbank.training.callbacks import Checkpoints, ProgressDisplay, console
from dfbank.training.config import Config
from dfbank.training.launcher import trainer_options
from dfbank.training.logs import make_loggers
from dfbank.training.optimizer import MuonWithAdamW, schedule
from dfbank.training.state import State, stored_run
from dfbank.training.steps import Steps, UnloggedTask
from dfbank.training.task import DenoisingTask, LossLike, OptimizerLike
from dfbank.training.validation import Validation

MOST_WORKERS = 12


@dataclass
class Plan:
    """A run's batches and settings, and how its result is validated.

    Attributes:
        fs: the sampling rate of the batches, if it is known.
        record: what the checkpoint says about the run.
        parent: the same for the weights that it starts from.
        stored: the settings that its state file keeps, and that are checked on resuming.
        is_from_python: whether it can only be resumed from Python, which has its model or data.
    """

    batches: Batches
    config: Config
    validation: Validation | None = None
    fs: float | None = None
    record: dict[str, Any] = field(default_factory=dict)
    parent: dict[str, Any] | None = None
    stored: Collection[str] = tuple(each.name for each in fields(Config))
    is_from_python: bool = True


@dataclass(frozen=True)
class Machine:
    """Where and for how long to train. None of it changes the weights that a step gives."""

    device: str | torch.device | None = None
    minutes: float | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.minutes is not None and not 0 < self.minutes < math.inf:
            raise DfbankError(f"the time limit must be above zero minutes, not {self.minutes}")
        check_device(self.device or "auto")

    def worker_count(self, devices: int) -> int:
        """The processes that make each device's examples.

        By default a GPU gets the spare cores, where processes can be forked. A CPU has none spare.
        """
        if self.workers is not None:
            return self.workers
        if sys.platform != "linux" or check_device(self.device or "auto").type == "cpu":
            return 0
        return min(max(len(os.sched_getaffinity(0)) // devices - 1, 1), MOST_WORKERS)


def fit(
    state: State,
    plan: Plan,
    out: Path,
    machine: Machine,
    loss: LossLike,
    optimizer: OptimizerLike | None = None,
    shows: bool = True,
) -> bool:
    """Train until ``config.last_step`` or the time limit. Returns whether the run is complete.

    Under a launcher that starts every process, only the first is told that it is.
    """
    config, device = plan.config, check_device(machine.device or "auto")
    options = trainer_options(device, config.devices, config.nodes)
    if config.precision == "bfloat16":
        check_bfloat16(device)
    task = UnloggedTask(
        state.model.train(),
        loss,
        partial(_make_optimizer, state, optimizer, config.learning_rate),
        partial(LambdaLR, lr_lambda=partial(_share_of_rate, state.step, config.steps)),
        fs=plan.fs,
    )
    has_parent = config.init is not None
    callbacks = [
        steps := Steps(state, config.seed),
        Checkpoints(steps, out, plan.validation, config.validate_every, plan.record, has_parent),
        *[ProgressDisplay(steps, config.last_step)] * shows,
        *[LambdaCallback(on_fit_start=_compile)] * config.compile,
    ]
    out.mkdir(parents=True, exist_ok=True)
    with _quietly(), keeping_torch_generators():
        trainer = Trainer(
            **options,
            precision=PRECISIONS[config.precision][-1],  # type: ignore[arg-type]
            max_epochs=1,
            max_time=None if machine.minutes is None else timedelta(minutes=machine.minutes),
            callbacks=callbacks,
            logger=make_loggers(out),
            limit_val_batches=0,
            use_distributed_sampler=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(
            task, datamodule=_Loader(plan.batches, range(state.step, config.last_step), machine)
        )
    if trainer.global_rank:
        return False
    if (step := stored_run(out)["step"]) < config.last_step:
        console().print(f"Time is up at step {step} of {config.last_step}: resume it to go on")
    return step >= config.last_step


class _Loader(LightningDataModule):
    def __init__(self, batches: Batches, steps: range, machine: Machine) -> None:
        super().__init__()
        self.batches, self.steps, self.machine = batches, steps, machine

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        keys = [(step, self.trainer.global_rank, self.trainer.world_size) for step in self.steps]
        workers = self.machine.worker_count(self.trainer.num_devices)
        pins = self.trainer.strategy.root_device.type == "cuda"
        return DataLoader(
            self.batches,
            None,
            sampler=keys,
            num_workers=workers,
            pin_memory=pins,
            worker_init_fn=share_the_cores,
        )


def _make_optimizer(
    state: State, given: OptimizerLike | None, rate: float, parameters: Iterable[nn.Parameter]
) -> Optimizer:
    """Called once the model is on its device, to which loading then moves the moments."""
    if given is None:
        optimizer: Optimizer = MuonWithAdamW(state.model, rate)
    else:
        optimizer = given if isinstance(given, Optimizer) else given(parameters)
    if state.optimizer:
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state.optimizer})
    return optimizer


def _share_of_rate(first: int, steps: int, step: int) -> float:
    return schedule(first + step, steps)


def _compile(_: Trainer, task: DenoisingTask) -> None:
    """Compile an enhancer's network, which sees few input shapes, or all of a user's model."""
    model = as_denoiser(task.model)
    if model.has_beat_head:
        model.get_submodule("network").compile(dynamic=False)
    elif not model.takes_float64:
        task.model.compile(dynamic=False)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Lightning's advice, and turn its exceptions into those that callers expect."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except SIGTERMException:  # a SystemExit with status 0, which would pass for success
        raise SystemExit(128 + signal.SIGTERM) from None
    except torch.multiprocessing.ProcessRaisedException as error:
        if refusal := re.search(r"^dfbank\.errors\.DfbankError: (.*)", str(error), re.M):
            raise DfbankError(refusal[1]) from error
        raise
    finally:
        logger.setLevel(level)
