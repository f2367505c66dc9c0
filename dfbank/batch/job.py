"""What to do with each file: whether to skip it, how to open it, and how to write its result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from dfbank.batch.annotations import annotate
from dfbank.batch.choice import Choice
from dfbank.batch.findings import Figures, cautions, describe
from dfbank.batch.outcomes import Outcome, failure
from dfbank.batch.picture import picture_of, save_picture
from dfbank.batch.plan import Task
from dfbank.batch.provenance import Provenance, digest, digest_files
from dfbank.batch.recordings import Denoised
from dfbank.batch.replacing import make_room
from dfbank.batch.several import Denoise, SeveralWriter
from dfbank.catalogue import DEFAULT_METHOD, SHIPPED, VARIANTS, check_method, import_models
from dfbank.errors import DfbankError
from dfbank.files import check_outputs, staged
from dfbank.io.folders import input_files
from dfbank.io.formats import open_all, output_files, write_draft, written_as
from dfbank.io.listing import hidden_names
from dfbank.io.recording import Recording
from dfbank.io.signatures import READ_ONLY
from dfbank.io.spelling import listed
from dfbank.io.stacks import Stacks
from dfbank.nn.base import Denoiser
from dfbank.nn.registry import load_denoiser, shipped_weights
from dfbank.runtime.models import check_uncertainty, check_uses_acceleration

UNRECORDED = "no record of what made them, so their inputs and settings were not checked"

Advance = Callable[[float], object]


class Opened(NamedTuple):
    """A task whose file has been opened, and whose main output may be written.

    Attributes:
        content: its one recording with the leads chosen, or all of its several.
        may_replace: whether the outputs that exist may be replaced.
        skipped: its outcome, if it is done already and only keeps the others company.
    """

    task: Task
    content: Any
    inputs: Sequence[Path]
    provenance: Provenance
    may_replace: bool
    skipped: Outcome | None = None


@dataclass(frozen=True)
class Job:
    """What to do with each recording. ``resume`` skips any whose output it has made already."""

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
    separate: bool = False
    annotate: bool = False
    imports: Sequence[str] = ()

    def load(self) -> Denoiser:
        import_models(self.imports)  # a worker has not run the command line
        model = load_denoiser(self.method, **self.settings)
        if self.acceleration:
            check_uses_acceleration(model)
        if self.annotate:
            check_uncertainty(model)
        return model

    def settle(self, task: Task) -> Outcome | None:
        """The outcome of a task that needs no work, or whose output is something else's."""
        if task.refusal:
            return Outcome(task, "failed", task.refusal)
        try:
            if self.force or not (self.resume or task.is_from_folder) or not task.target.is_file():
                return None
            if not (made := Provenance.load(task.target)):
                return Outcome(task, "skipped", notes=(UNRECORDED,))
            problem = made.mismatch(task.target, input_files(task.source), self._fingerprint)
        except Exception as error:
            return failure(task, error)
        if not problem and self.plot and not picture_of(task.target).is_file():
            problem = "was made without a picture"
        if not problem:
            return Outcome(task, "skipped", figures=made.figures)
        advice = "add --force to replace it, or change -o"
        return Outcome(task, "failed", f"{task.source}: {task.target} {problem}: {advice}")

    @cached_property
    def _fingerprint(self) -> str:
        """A digest of all that decides an output's content. Trained methods go by their weights."""
        method, settings = self.method, self.settings
        if isinstance(check_method(method), Path):
            method = digest_files([Path(method)])
        elif method in SHIPPED:
            settings = VARIANTS[method][1] | settings if method in VARIANTS else settings
            method = digest_files([shipped_weights(method)])
        names = [list(self.channels), list(self.acceleration)]
        flags = self.precision, self.separate, self.annotate
        return digest([method, settings, names, self.fs, *flags])

    def _choose(self, recording: Recording) -> Choice:
        return Choice(
            recording, recording.find_ecg(self.channels), self.acceleration, self.separate
        )

    def open(self, task: Task) -> Opened | Outcome:
        try:
            inputs = input_files(task.source)
            provenance = Provenance.of(inputs, self._fingerprint)
            content: Any = open_all(task.source, self.fs)
            outputs = [task.target, *[picture_of(task.target)] * self.plot]
            is_single = not isinstance(content, Stacks) and len(content) == 1
            if is_single:
                content = self._choose(content[0])
                outputs += output_files(content.recording, task.target, self.format)
            is_crowded = not is_single or any(output.exists() for output in outputs)
            may_replace = self.force or (is_crowded and _is_remnant(task.target))
            check_outputs(outputs, inputs, may_replace)
        except Exception as error:
            return failure(task, error)
        return Opened(task, content, inputs, provenance, may_replace)

    def reopen(self, skipped: Outcome) -> Opened | Outcome:
        """A single recording that is done, as ``open`` gave it then."""
        with suppress(Exception):
            content = open_all(skipped.task.source, self.fs)
            if not isinstance(content, Stacks) and len(content) == 1:
                unused = Provenance("", "", "", {})
                return Opened(skipped.task, self._choose(content[0]), (), unused, False, skipped)
        return skipped

    def write(self, opened: Opened, result: Denoised, model: Denoiser) -> Outcome:
        task, choice, (recording, findings) = opened.task, opened.content, result
        figures = [Figures.of(findings)] if findings else []
        notes = list(recording.notes)
        try:
            self._check_guess(task, choice, figures)
            with self._draft(opened, notes) as draft:
                write_draft(recording, draft, self.format)
                if self.annotate:
                    annotate(draft, written_as(recording.format, self.format), findings)
                if self.plot:
                    save_picture(choice, result, picture_of(draft))
                opened.provenance.save(draft, figures)
        except Exception as error:
            return self._failed(task, error)
        return self._done(task, choice, model, "", notes, figures)

    def write_several(self, opened: Opened, denoise: Denoise, advance: Advance) -> Outcome:
        task, left = opened.task, float(opened.task.size)
        notes: list[str] = []

        def count(share: float) -> None:
            nonlocal left
            left -= share * task.size
            advance(share * task.size)

        try:
            with self._draft(opened, notes) as draft:
                writer = SeveralWriter(
                    task, draft, self.format, self.plot, self._choose, denoise, count, self.annotate
                )
                summary = writer.write(opened.content)
                self._check_guess(task, summary.first, writer.figures)
                notes += summary.notes
                opened.provenance.save(draft, writer.figures)
        except Exception as error:
            return self._failed(task, error)
        finally:
            advance(left)
        extent = f"; {summary.outcome}"
        return self._done(task, summary.first, denoise.model, extent, notes, writer.figures)

    def _check_guess(self, task: Task, choice: Choice, figures: Sequence[Figures]) -> None:
        """A table of bare numbers in which no ECG can be made out was probably misread."""
        is_table = len(figures) > 1 or len(choice.recording.channels) > 1
        is_hopeless = figures and all(each.best_lead_untrusted_share == 1 for each in figures)
        if is_table and is_hopeless and choice.is_guess and not self.channels:
            lead = choice.recording.channels[choice.leads[0]]
            raise DfbankError(
                f"{task.source} was read as {len(choice.leads)} leads of {len(lead.data)} samples "
                f"at {lead.fs:g} Hz, and none of that can be trusted as an ECG: check the rate and "
                "which way time runs, or name the leads with --channels to denoise it anyway"
            )

    @contextmanager
    def _draft(self, opened: Opened, notes: list[str]) -> Iterator[Path]:
        """Where to write the main file. If that succeeds, it moves in with those beside it."""
        target = opened.task.target

        def check(names: list[str]) -> None:
            # What was a remnant may have been another run at work.
            may_replace = self.force or (opened.may_replace and not target.exists())
            notes.extend(make_room(target, names, opened.inputs, may_replace))

        with staged(target.parent, target.name, check) as scratch:
            yield scratch / target.name

    def _failed(self, task: Task, error: Exception) -> Outcome:
        """Another run may have made the very same output in the meantime."""
        settled = self.settle(task)
        return settled if settled and not settled.notes else failure(task, error)

    def _done(
        self,
        task: Task,
        choice: Choice,
        model: Denoiser,
        extent: str,
        notes: Sequence[str],
        figures: Sequence[Figures],
    ) -> Outcome:
        recording, leads = choice.recording, choice.leads
        rates = " and ".join(dict.fromkeys(f"{recording.channels[i].fs:g}" for i in leads))
        message = f"{task.target} ({rates} Hz): denoised {choice.describe(model)}"
        message += extent + f", drawn in {picture_of(task.target).name}" * self.plot
        if figures:
            message, notes = f"{message}; {describe(figures)}", (*notes, *cautions(figures))
        if not self.channels and (others := recording.passed_over(leads)):
            notes = (*notes, f"{listed(others)} could be ECG too: to denoise it, use --channels")
        if not self.format and (title := READ_ONLY.get(recording.format or "")):
            notes = (*notes, f"{title} is only read, so this is WFDB; --format chooses another")
        return Outcome(task, "done", message, tuple(notes), figures)


def _is_remnant(target: Path) -> bool:
    """Whether the files beside it are what a killed run left half moved in, without this one."""
    if target.exists() or not target.parent.is_dir():
        return False
    scratches = (name for name in hidden_names(target.parent) if name.startswith(".dfbank-"))
    return any((target.parent / name / target.name).exists() for name in scratches)
