"""The job of ``dfbank measure``: each recording's tables, and a summary of them all."""

import itertools
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from dfbank.api.measure import Measurements, measurements
from dfbank.batch.choice import Choice
from dfbank.batch.file_job import Advance, FileJob, Opened, is_single
from dfbank.batch.measurement_files import (
    ENDINGS,
    SUMMARY_FILE,
    Row,
    is_own_table,
    summary,
    write_files,
    write_table,
)
from dfbank.batch.outcomes import Outcome, failure
from dfbank.batch.plan import Task, plan
from dfbank.batch.recordings import Work, run_work
from dfbank.errors import DfbankError
from dfbank.files import check_outputs
from dfbank.io.folders import input_files
from dfbank.io.output import output_draft
from dfbank.io.provenance import Provenance
from dfbank.io.recording import Recording
from dfbank.io.spelling import listed
from dfbank.io.stacks import Stacks
from dfbank.io.tables.cells import inert
from dfbank.nn.base import Denoiser
from dfbank.runtime.finding import finding
from dfbank.runtime.models import place_measurer

# Without tables, a file in this folder notes each recording's row until the summary is written.
PROGRESS_FOLDER = ".dfbank-measuring"


@dataclass(frozen=True)
class MeasuringJob(FileJob):
    """Measures each recording. A task's target is its first table, whose record holds its row.

    Attributes:
        writes_tables: if false, a recording only gets its row in the summary.
        protected: the run's inputs that are named as its outputs are.
    """

    window_s: float = 10
    writes_tables: bool = True
    protected: Sequence[Path] = ()

    def planned(self, inputs: Sequence[Path], out: Path) -> tuple["MeasuringJob", list[Task]]:
        """The job and its tasks, unless the summary would replace something else."""
        found = plan(inputs, out, "csv")
        found = [x for x in found if not (x.is_from_folder and is_own_table(x.source))]
        if not found:
            raise DfbankError(f"{inputs[0]} holds only earlier measurements: name the recordings")
        folder, tasks = out if self.writes_tables else out / PROGRESS_FOLDER, []
        for task in found:
            target = (folder / task.target.relative_to(out)).with_suffix(ENDINGS[0])
            tasks.append(task._replace(target=target, refusal=""))
        alike = [x.source for x in tasks if x.source.name.endswith((*ENDINGS, SUMMARY_FILE))]
        check_outputs([out / SUMMARY_FILE], alike, self._may_replace_summary(out, tasks))
        return replace(self, protected=alike), tasks

    def load(self) -> Denoiser:
        return place_measurer(self.method, None, torch.device("cpu"))[0]

    def compute(
        self, work: Work, model: Denoiser, device: torch.device, folder: Path, advance: Advance
    ) -> list[Measurements]:
        found = run_work(finding(model, device, self.precision, True, ["waves"]), work, advance)
        results = []
        for number, choice in enumerate(work.choices):
            leads = [found[number, index] for index in choice.leads]
            results.append(measurements(leads[0].heart, [x.name for x in leads], self.window_s))
        return results

    def write(self, opened: Opened, result: Measurements, model: Denoiser) -> Outcome:
        task, (recording, used, *_) = opened.task, opened.content
        leads, notes = [recording.channels[index] for index in used], list(recording.notes)
        if others := [
            recording.label(n) for n in recording.find_ecg(self.channels) if n not in used
        ]:
            notes.append(f"{listed(others)} has another rate: measure it with --channels")
        if not self.channels:
            notes += recording.passed_over_notes(recording.find_ecg(), "measure")
        result.trend["unit"] = np.resize([lead.unit or "" for lead in leads], len(result.trend))
        row = summary(result, leads) | {"notes": "; ".join(notes)}
        try:
            with self._draft(
                opened._replace(inputs=[*opened.inputs, *self.protected]), []
            ) as draft:
                if self.writes_tables:
                    write_files(result, leads[0].fs, _files_of(draft))
                draft.touch()
                opened.provenance.save(draft, [[row, task.recordings]])
        except Exception as error:
            return self._failed(task, error)
        return Outcome(task, "done", figures=[[row, task.recordings]])

    def settle(self, task: Task) -> Outcome | None:
        """A file of several recordings must be opened, as only some of them may be done."""
        outcome = super().settle(task)
        is_first_of_several = (
            outcome and outcome.figures and outcome.figures[0][1] > task.recordings
        )
        return None if is_first_of_several else outcome

    def write_summary(self, outcomes: Sequence[Outcome], out: Path) -> None:
        table = pd.DataFrame(map(row_of, outcomes))
        table["error"] = table.pop("error") if "error" in table else ""
        tasks, path = [each.task for each in outcomes], out / SUMMARY_FILE

        def may_replace() -> bool:
            return self._may_replace_summary(out, tasks)

        with output_draft(path, self.protected, may_replace, []) as draft:
            write_table(table, draft)
            Provenance("", "", self.fingerprint, {}).save(draft)
        if all(each.status != "failed" for each in outcomes):
            shutil.rmtree(out / PROGRESS_FOLDER, ignore_errors=True)

    def _may_replace_summary(self, out: Path, tasks: Iterable[Task]) -> bool:
        """An earlier one goes if this run, with the same settings, gives all its rows again."""
        made = Provenance.load(path := out / SUMMARY_FILE)
        if self.force or not made or made.settings != self.fingerprint:
            return self.force
        if not path.is_file() or made.sizes.get(SUMMARY_FILE) != path.stat().st_size:
            return False
        files = pd.read_csv(path, usecols=["file"], dtype=str, keep_default_na=False)["file"]
        return {*files} <= {inert(str(task.source)) for task in tasks}

    def _entries(
        self, task: Task, content: Any, inputs: Sequence[Path], provenance: Provenance
    ) -> list[Opened | Outcome]:
        """Each recording of a file is a task of its own."""
        if is_single(content):
            return super()._entries(task, content, inputs, provenance)
        groups = list(content.arrays.values()) if isinstance(content, Stacks) else [content]
        count = sum(map(len, groups))
        entries: list[Opened | Outcome] = []
        for number, recording in enumerate(itertools.chain(*groups), 1):
            stem = _stem(task.target) + f"{task.joint}{number}" * (number > 1)
            own = task._replace(
                target=task.target.with_name(stem + ENDINGS[0]), size=max(task.size // count, 1),
                number=number, recordings=count,
            )  # fmt: skip
            try:
                settled = self.settle(own)
                entries += (
                    [settled] if settled else self._entries(own, [recording], inputs, provenance)
                )
            except Exception as error:
                entries.append(failure(own, error))
        return entries

    def _choose(self, recording: Recording) -> Choice:
        """The ECG channels that have the first one's rate and length."""
        chosen = recording.find_ecg(self.channels)
        shapes = [(recording.channels[n].fs, len(recording.channels[n].data)) for n in chosen]
        used = [index for index, shape in zip(chosen, shapes, strict=True) if shape == shapes[0]]
        return Choice(recording, used, as_one=True)

    def _outputs(self, task: Task, choice: Choice | None) -> list[Path]:
        return _files_of(task.target) if self.writes_tables else [task.target]

    def _options(self) -> list[Any]:
        options = [list(self.channels), self.fs, self.precision, float(self.window_s)]
        return ["measure", *options]

    def _inputs(self, task: Task) -> Sequence[Path]:
        """Without the annotations that an earlier run wrote beside a WFDB record."""
        made, files = Provenance.load(task.target), input_files(task.source)
        own = {task.target.with_name(name).resolve() for name in made.sizes} if made else set()
        return [file for file in files if file.suffix not in ENDINGS or file.resolve() not in own]

    def _unrecorded(self, task: Task) -> Outcome:
        """Without a record there is no row for the summary."""
        message = f"{task.source}: {task.target} exists: add --force to replace it, or change -o"
        return Outcome(task, "failed", message)


def row_of(outcome: Outcome) -> Row:
    """A recording's row of the summary. One that failed has an ``error``."""
    row = {"file": str(outcome.task.source), "recording": outcome.task.number}
    return row | (outcome.figures[0][0] if outcome.figures else {"error": outcome.message})


def _stem(target: Path) -> str:
    return target.name.removesuffix(ENDINGS[0])


def _files_of(target: Path) -> list[Path]:
    return [target.with_name(_stem(target) + ending) for ending in ENDINGS]
