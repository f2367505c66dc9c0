"""What happens between steps: validating, saving and showing progress."""

import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from dfbank.api.denoise import denoise
from dfbank.denoisers.checkpoint import save
from dfbank.training.module import Learner
from dfbank.training.state import History, save_state
from dfbank.training.tasks import Task

MODEL_FILE = "model.safetensors"
STATE_FILE = "state.safetensors"
SAVE_EVERY_S = 60
LINE_EVERY_S = 30


class BestModelCheckpoint(Callback):
    """Keeps the model that validates best, and the latest state to resume from."""

    def __init__(
        self,
        learner: Learner,
        history: History,
        task: Task,
        folder: Path,
        console: Console,
    ) -> None:
        self.learner = learner
        self.history = history
        self.task = task
        self.folder = folder
        self.console = console
        self.saved_at = time.monotonic()

    def on_train_start(self, *_: Any, **__: Any) -> None:
        if self.learner.config.init and not self.learner.step:
            self._print(self._score(), "  (the score to beat)")

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self.learner.step % self.learner.config.validate_every == 0:
            self._validate()
        elif time.monotonic() - self.saved_at > SAVE_EVERY_S:
            self._save_state()

    def on_train_end(self, *_: Any, **__: Any) -> None:
        if all(step != self.learner.step for step, _ in self.history.scores):
            self._validate()

    def _score(self) -> dict[str, float]:
        model = self.learner.model
        with torch.compiler.set_stance("force_eager"):
            return self.task.validate(lambda x, fs: denoise(x.astype("float32"), fs, model))

    def _print(self, row: dict[str, float], remark: str) -> None:
        cells = "  ".join(f"{kind} {gain:.2f}" for kind, gain in row.items())
        self.console.print(f"step {self.learner.step}: validation: {cells}{remark}")

    def _validate(self) -> None:
        row, step = self._score(), self.learner.step
        best = all(row["score"] > score for _, score in self.history.scores)
        self.history.scores.append((step, row["score"]))
        self._count_time()
        if best:
            training = {
                "command": self.learner.config.command(),
                "config": self.learner.config.shareable(),
                "seed": self.learner.config.seed,
                "data": self.task.sources,
                "step": step,
                "minutes": round(self.history.minutes, 1),
                "validation_db": row,
                "parent": self.history.parent,
            }
            save(self.learner.model, self.folder / MODEL_FILE, training)
        self._save_state()
        self._print(row, "  (best)" * best)

    def _count_time(self) -> None:
        now = time.monotonic()
        self.history.minutes += (now - self.saved_at) / 60
        self.saved_at = now

    def _save_state(self) -> None:
        self._count_time()
        save_state(self.folder / STATE_FILE, self.learner, self.history)


class ProgressDisplay(Callback):
    """A bar on a terminal; in a log, a line every half minute."""

    def __init__(self, learner: Learner, console: Console) -> None:
        self.learner = learner
        self.console = console
        self.bar = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=console,
            disable=not console.is_terminal,
        )
        self.task = self.bar.add_task("", total=learner.config.steps, completed=learner.step)
        self.recent: list[float] = []
        self.printed_at = time.monotonic()

    def on_train_start(self, *_: Any, **__: Any) -> None:
        self.bar.start()

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, *_: Any) -> None:
        self.recent = [*self.recent[-199:], -float(outputs["loss"])]
        text = f"training SNR {sum(self.recent) / len(self.recent):.2f} dB"
        self.bar.update(self.task, completed=self.learner.step, description=text)
        if self.bar.disable and time.monotonic() - self.printed_at > LINE_EVERY_S:
            self.console.print(f"step {self.learner.step} of {self.learner.config.steps}: {text}")
            self.printed_at = time.monotonic()

    def on_train_end(self, *_: Any, **__: Any) -> None:
        self.bar.stop()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self.bar.stop()
