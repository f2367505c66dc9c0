"""The job of ``dfbank denoise``: each file's denoised copy, with its annotations and picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from dfbank.batch.annotations import annotate
from dfbank.batch.choice import Choice
from dfbank.batch.file_job import Advance, FileJob, Opened
from dfbank.batch.findings import Figures, cautions, describe
from dfbank.batch.outcomes import Outcome
from dfbank.batch.picture import picture_of, save_picture
from dfbank.batch.plan import Task
from dfbank.batch.recordings import Denoised, Work, denoise_recordings
from dfbank.batch.several import Denoise, SeveralWriter
from dfbank.catalogue import import_models
from dfbank.errors import DfbankError
from dfbank.io.formats import output_files, write_draft, written_as
from dfbank.io.recording import Recording
from dfbank.io.signatures import READ_ONLY
from dfbank.nn.base import Denoiser
from dfbank.nn.registry import load_denoiser
from dfbank.runtime.models import check_uncertainty, check_uses_acceleration


@dataclass(frozen=True)
class Job(FileJob):
    """Denoises each recording. The attributes are the command's options."""

    acceleration: Sequence[str] = ()
    format: str | None = None
    plot: bool = False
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

    def compute(
        self, work: Work, model: Denoiser, device: torch.device, folder: Path, advance: Advance
    ) -> list[Denoised]:
        folder.mkdir(parents=True, exist_ok=True)
        return denoise_recordings(
            work, model, device, folder, advance, self.precision, self.annotate
        )

    def _lacks(self, task: Task) -> str:
        return "was made without a picture" * (self.plot and not picture_of(task.target).is_file())

    def _options(self) -> list[Any]:
        names = [list(self.channels), list(self.acceleration)]
        return [names, self.fs, self.precision, self.separate, self.annotate]

    def _outputs(self, task: Task, choice: Choice | None) -> list[Path]:
        own = output_files(choice.recording, task.target, self.format) if choice else []
        return [task.target, *[picture_of(task.target)] * self.plot, *own]

    def _choose(self, recording: Recording) -> Choice:
        return Choice(
            recording, recording.find_ecg(self.channels), self.acceleration, self.separate
        )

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
        if not self.channels:
            notes = (*notes, *recording.passed_over_notes(leads, "denoise"))
        if not self.format and (title := READ_ONLY.get(recording.format or "")):
            notes = (*notes, f"{title} is only read, so this is WFDB; --format chooses another")
        return Outcome(task, "done", message, tuple(notes), figures)
