"""Carry out tasks on this machine. One that fails does not stop the rest."""

import glob
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import torch
from torch import nn

from dfbank.batch.picture import picture_of, save_picture
from dfbank.batch.plan import Task
from dfbank.batch.recordings import Choice, denoise_recordings
from dfbank.catalogue import DEFAULT_METHOD
from dfbank.denoisers.registry import load
from dfbank.errors import explain
from dfbank.files import check_outputs
from dfbank.io.formats import open_recording, output_files, write
from dfbank.io.recording import Recording
from dfbank.runtime.devices import batch_samples, check_device
from dfbank.runtime.models import check_uses_acceleration

# Each open recording may hold a few temporary files.
MOST_AT_ONCE = 128
Advance = Callable[[float], object]


class Outcome(NamedTuple):
    task: Task
    status: Literal["done", "skipped", "failed"]
    message: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    """What to do with each recording. ``resume`` skips any whose output exists."""

    method: str = DEFAULT_METHOD
    settings: dict[str, Any] = field(default_factory=dict)
    device: str = "auto"
    channels: Sequence[str] = ()
    acceleration: Sequence[str] = ()
    fs: float | None = None
    format: str | None = None
    force: bool = False
    resume: bool = False
    plot: bool = False
    precision: str = "float32"

    def load(self) -> nn.Module:
        model = load(self.method, **self.settings)
        if self.acceleration:
            check_uses_acceleration(model)
        return model

    def run(
        self, tasks: Iterable[Task], advance: Advance = float, model: nn.Module | None = None
    ) -> Iterator[Outcome]:
        """Each task's outcome. Short recordings are denoised together.

        ``advance`` is told of each byte that is done. ``model`` is one that ``load`` gave.
        """
        device = check_device(self.device)
        model, most = (self.load() if model is None else model).to(device), batch_samples(device)
        batch: list[tuple[Task, Choice]] = []
        for task in tasks:
            if isinstance(opened := self._open(task), Outcome):
                advance(task.size)
                yield opened
                continue
            if batch and sum(choice.size for _, choice in batch) + opened.size > most:
                yield from self._finish(batch, model, device, advance)
                batch = []
            batch.append((task, opened))
            if len(batch) == MOST_AT_ONCE or opened.size > most:
                yield from self._finish(batch, model, device, advance)
                batch = []
        yield from self._finish(batch, model, device, advance) if batch else ()

    def settle(self, task: Task) -> Outcome | None:
        """The outcome of a task that needs no work."""
        if task.refusal:
            return Outcome(task, "failed", task.refusal)
        may_skip = (self.resume or task.is_from_folder) and not self.force
        return Outcome(task, "skipped") if may_skip and task.target.is_file() else None

    def _open(self, task: Task) -> Choice | Outcome:
        try:
            if outcome := self.settle(task):
                return outcome
            recording = open_recording(task.source, self.fs)
            choice = Choice(recording, recording.find_ecg(self.channels), self.acceleration)
            outputs = output_files(recording, task.target, self.format)
            outputs += [picture_of(task.target)] * self.plot
            # Without their main file, the others are what a killed run left half moved in.
            is_remnant = not task.target.exists() and any(
                task.target.parent.glob(".dfbank-*/" + glob.escape(task.target.name))
            )
            inputs = [*recording.files, *recording.annotation_files]
            check_outputs(outputs, inputs, self.force or is_remnant)
        except Exception as error:
            return _failure(task, error)
        return choice

    def _finish(
        self,
        batch: list[tuple[Task, Choice]],
        model: nn.Module,
        device: torch.device,
        advance: Advance,
    ) -> Iterator[Outcome]:
        folder, left = batch[0][0].target.parent, float(sum(task.size for task, _ in batch))
        share = left / sum(choice.size for _, choice in batch)

        def count(samples: int) -> None:
            nonlocal left
            left -= samples * share
            advance(samples * share)

        try:
            folder.mkdir(parents=True, exist_ok=True)
            cleaned = denoise_recordings(
                [each for _, each in batch], model, device, folder, count, self.precision
            )
        except Exception as error:
            if len(batch) == 1:
                yield _failure(batch[0][0], error)
            for entry in batch if len(batch) > 1 else ():
                yield from self._finish([entry], model, device, float)
        else:
            for (task, choice), recording in zip(batch, cleaned, strict=True):
                yield self._write(task, choice, recording)
        advance(left)

    def _write(self, task: Task, choice: Choice, recording: Recording) -> Outcome:
        leads = choice.leads
        try:
            write(recording, task.target, self.format)
            if self.plot:
                save_picture(choice.recording, recording, leads, picture_of(task.target))
        except Exception as error:
            return _failure(task, error)
        rates = " and ".join(dict.fromkeys(f"{recording.channels[i].fs:g}" for i in leads))
        message = f"{task.target} ({rates} Hz): denoised {', '.join(map(recording.label, leads))}"
        message += f", drawn in {picture_of(task.target).name}" * self.plot
        return Outcome(task, "done", message, recording.notes)


def _failure(task: Task, error: Exception) -> Outcome:
    message = explain(error)
    is_named = str(task.source.with_suffix("") if task.source.name else "") in message
    return Outcome(task, "failed", message if is_named else f"{task.source}: {message}")
