"""What every job on files does: skip what is done, open each file, and replace nothing unasked."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch

from dfbank.batch.choice import Choice
from dfbank.batch.outcomes import Outcome, failure
from dfbank.batch.plan import Task
from dfbank.batch.recordings import Work
from dfbank.batch.several import Denoise
from dfbank.catalogue import DEFAULT_METHOD, SHIPPED, VARIANTS, check_method
from dfbank.files import check_outputs
from dfbank.io.folders import input_files
from dfbank.io.formats import open_all
from dfbank.io.listing import hidden_names
from dfbank.io.output import output_draft
from dfbank.io.provenance import Provenance, digest, digest_files
from dfbank.io.recording import Recording
from dfbank.io.stacks import Stacks
from dfbank.nn.base import Denoiser
from dfbank.nn.registry import shipped_weights

UNRECORDED = "no record of what made them, so their inputs and settings were not checked"

Advance = Callable[[float], object]


class Opened(NamedTuple):
    """A task whose file has been opened, and whose main output may be written.

    Attributes:
        content: its one recording with the leads chosen, or all of its several.
        may_replace: whether the outputs that exist may be replaced.
        skipped: its outcome, if it is done already and is only computed to fill its batch.
    """

    task: Task
    content: Any
    inputs: Sequence[Path]
    provenance: Provenance
    may_replace: bool
    skipped: Outcome | None = None


@dataclass(frozen=True)
class FileJob:
    """The base of the jobs that ``pipeline.run`` carries out.

    It skips a file whose output it has made already, if that was found in a folder or ``resume``
    is set. A subclass writes the methods that raise ``NotImplementedError``.
    """

    method: str = DEFAULT_METHOD
    settings: dict[str, Any] = field(default_factory=dict)
    device: str = "auto"
    channels: Sequence[str] = ()
    fs: float | None = None
    force: bool = False
    resume: bool = False
    precision: str = "float32"

    def load(self) -> Denoiser:
        raise NotImplementedError

    def compute(
        self, work: Work, model: Denoiser, device: torch.device, folder: Path, advance: Advance
    ) -> list[Any]:
        """A result for each recording of the work."""
        raise NotImplementedError

    def write(self, opened: Opened, result: Any, model: Denoiser) -> Outcome:
        raise NotImplementedError

    def write_several(self, opened: Opened, denoise: Denoise, advance: Advance) -> Outcome:
        """Work through a file whose several recordings ``open`` did not part."""
        raise NotImplementedError

    def _choose(self, recording: Recording) -> Choice:
        raise NotImplementedError

    def _outputs(self, task: Task, choice: Choice | None) -> list[Path]:
        """The files that are known in advance to be written, the main one first."""
        raise NotImplementedError

    def _options(self) -> list[Any]:
        """All that decides an output's content, beside the method and its settings."""
        raise NotImplementedError

    def _inputs(self, task: Task) -> Sequence[Path]:
        return input_files(task.source)

    def settle(self, task: Task) -> Outcome | None:
        """The outcome of a task that needs no work, or whose output is something else's."""
        if task.refusal:
            return Outcome(task, "failed", task.refusal)
        try:
            if self.force or not (self.resume or task.is_from_folder) or not task.target.is_file():
                return None
            if not (made := Provenance.load(task.target)):
                return self._unrecorded(task)
            problem = made.mismatch(task.target, self._inputs(task), self.fingerprint)
        except Exception as error:
            return failure(task, error)
        if not (problem := problem or self._lacks(task)):
            return Outcome(task, "skipped", figures=made.figures)
        advice = "add --force to replace it, or change -o"
        return Outcome(task, "failed", f"{task.source}: {task.target} {problem}: {advice}")

    def _unrecorded(self, task: Task) -> Outcome:
        return Outcome(task, "skipped", notes=(UNRECORDED,))

    def _lacks(self, task: Task) -> str:
        """Why an output that was made in the same way still does not suffice, if it does not."""
        return ""

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that decides an output's content. Trained methods go by their weights."""
        method, settings = self.method, self.settings
        if isinstance(check_method(method), Path):
            method = digest_files([Path(method)])
        elif method in SHIPPED:
            settings = VARIANTS[method][1] | settings if method in VARIANTS else settings
            method = digest_files([shipped_weights(method)])
        return digest([method, settings, *self._options()])

    def open(self, task: Task) -> list[Opened | Outcome]:
        try:
            inputs = self._inputs(task)
            provenance = Provenance.of(inputs, self.fingerprint)
            return self._entries(task, open_all(task.source, self.fs), inputs, provenance)
        except Exception as error:
            return [failure(task, error)]

    def _entries(
        self, task: Task, content: Any, inputs: Sequence[Path], provenance: Provenance
    ) -> list[Opened | Outcome]:
        choice = self._choose(content[0]) if is_single(content) else None
        outputs = self._outputs(task, choice)
        is_crowded = choice is None or any(output.exists() for output in outputs)
        may_replace = self.force or (is_crowded and _is_remnant(task.target))
        check_outputs(outputs, inputs, may_replace)
        return [Opened(task, choice or content, inputs, provenance, may_replace)]

    def reopen(self, skipped: Outcome) -> Opened | Outcome:
        """A single recording that is done, as ``open`` gave it then."""
        with suppress(Exception):
            content: Any = skipped.task.recordings == 1 and open_all(skipped.task.source, self.fs)
            if content and is_single(content):
                unused, choice = Provenance("", "", "", {}), self._choose(content[0])
                return Opened(skipped.task, choice, (), unused, False, skipped)
        return skipped

    @contextmanager
    def _draft(self, opened: Opened, notes: list[str]) -> Iterator[Path]:
        target = opened.task.target

        def may_replace() -> bool:  # what looked like a remnant may have been another run at work
            return self.force or (opened.may_replace and not target.exists())

        with output_draft(target, opened.inputs, may_replace, notes) as draft:
            yield draft

    def _failed(self, task: Task, error: Exception) -> Outcome:
        """Another run may have made the very same output in the meantime."""
        settled = self.settle(task)
        return settled if settled and not settled.notes else failure(task, error)


def is_single(content: Any) -> bool:
    """Whether what ``open_all`` gave is one recording."""
    return not isinstance(content, Stacks) and len(content) == 1


def _is_remnant(target: Path) -> bool:
    """Whether the files beside it are what a killed run left half moved in, without this one."""
    if target.exists() or not target.parent.is_dir():
        return False
    scratches = (name for name in hidden_names(target.parent) if name.startswith(".dfbank-"))
    return any((target.parent / name / target.name).exists() for name in scratches)
