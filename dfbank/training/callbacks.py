"""What happens between steps: validating, saving and showing progress."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.exceptions import SIGTERMException
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from torch import nn

from dfbank.nn.base import evaluating
from dfbank.nn.checkpoint import KIND, write_tensors
from dfbank.training.logs import draw_curves, logged_rows
from dfbank.training.state import MODEL_FILE, STATE_FILE, WEIGHTS_FILE, packed, save_state
from dfbank.training.steps import Steps

Row = dict[str, float]

SAVE_EVERY_S = 60
LINE_EVERY_S = 30


def console() -> Console:
    return Console(highlight=False, markup=False, soft_wrap=True)


@dataclass(eq=False)
class Checkpoints(Callback):
    """Keeps the model that validates best, the latest state to resume from, and the curves.

    Attributes:
        validate: gives figures whose ``score`` should rise. Without it, the latest model is kept.
        record: what the checkpoint says about the run, beside its progress.
        has_parent: whether to validate the weights that it starts from, too.
    """

    steps: Steps
    folder: Path
    validate: Callable[[nn.Module], Row] | None
    validate_every: int
    record: dict[str, Any]
    has_parent: bool = False

    def __post_init__(self) -> None:
        self.state = self.steps.state
        self.earlier_rows = logged_rows(self.folder, self.state.step) if self.state.step else []

    def on_train_start(self, trainer: Trainer, _: LightningModule) -> None:
        self.saved_at, self.validated_at = time.monotonic(), -1
        if not trainer.is_global_zero:
            return
        for row, step in self.earlier_rows:
            trainer.loggers[0].log_metrics(row, step)
        trainer.loggers[0].save()
        if self.has_parent and not self.state.step:
            self._print(self._score(trainer), "  (the score to beat)")

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if not trainer.is_global_zero:
            return
        if self.state.step % self.validate_every == 0:
            self._validate(trainer)
        elif time.monotonic() - self.saved_at > SAVE_EVERY_S:
            self._save_state(trainer)

    def on_train_end(self, trainer: Trainer, _: LightningModule) -> None:
        if trainer.is_global_zero and self.validated_at != self.state.step:
            self._validate(trainer)

    def on_exception(self, trainer: Trainer, _: LightningModule, error: BaseException) -> None:
        # Lightning raises this between two steps, so the state is one that can be resumed.
        if isinstance(error, SIGTERMException) and trainer.is_global_zero:
            self._save_state(trainer)

    def _score(self, trainer: Trainer) -> Row:
        if self.validate is None:
            return {}
        with (
            torch.compiler.set_stance("force_eager"),
            evaluating(self.state.model),
            torch.no_grad(),
        ):
            row = self.validate(self.state.model)
        for logger in trainer.loggers:
            logger.log_metrics({f"val_{name}": x for name, x in row.items()}, self.state.step)
        return row

    def _print(self, row: Row, remark: str) -> None:
        if cells := "  ".join(f"{kind} {gain:.2f}" for kind, gain in row.items()):
            console().print(f"step {self.state.step}: validation: {cells}{remark}")

    def _validate(self, trainer: Trainer) -> None:
        self.steps.fetch(trainer)
        row, history, self.validated_at = self._score(trainer), self.state.history, self.state.step
        is_best = not row or all(row["score"] > score for _, score in history.scores)
        history.scores += [(self.state.step, row["score"])] if row else []
        self._count_time()
        if is_best:
            progress = {"step": self.state.step, "minutes": round(history.minutes, 1)}
            training = self.record | progress | {"validation_db": row, "parent": history.parent}
            tensors, metadata = packed(self.state.model)
            path = self.folder / (MODEL_FILE if metadata else WEIGHTS_FILE)
            kind = KIND if metadata else "state dict"
            write_tensors(path, kind, tensors, metadata | {"training": json.dumps(training)})
        self._save_state(trainer)
        self._print(row, "  (best)" * is_best)

    def _count_time(self) -> None:
        now = time.monotonic()
        self.state.history.minutes += (now - self.saved_at) / 60
        self.saved_at = now

    def _save_state(self, trainer: Trainer) -> None:
        self.steps.fetch(trainer)
        self._count_time()
        self.state.optimizer = trainer.optimizers[0].state_dict()["state"]
        for logger in trainer.loggers:
            logger.save()
        save_state(self.folder / STATE_FILE, self.state)
        draw_curves(self.folder)


@dataclass(eq=False)
class ProgressDisplay(Callback):
    """A bar on a terminal; in a log, a line every half minute."""

    steps: Steps
    total: int
    bar: Progress | None = None

    def on_train_start(self, trainer: Trainer, _: LightningModule) -> None:
        if trainer.is_global_zero:
            columns, out = (*Progress.get_default_columns(), MofNCompleteColumn()), console()
            self.bar = Progress(*columns, console=out, disable=not out.is_terminal)
            self.task = self.bar.add_task("", total=self.total, completed=self.steps.state.step)
            self.printed_at = time.monotonic()
            self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if self.bar is None or not (gains := self.steps.recent_gains):
            return
        step, text = self.steps.state.step, f"training gain {sum(gains) / len(gains):.2f} dB"
        self.bar.update(self.task, completed=step, description=text)
        if self.bar.disable and time.monotonic() - self.printed_at > LINE_EVERY_S:
            self.bar.console.print(f"step {step} of {self.total}: {text}")
            self.printed_at = time.monotonic()

    def on_train_end(self, *_: Any) -> None:
        if self.bar is not None:
            self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
