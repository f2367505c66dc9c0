"""Carry out a job's tasks on this machine. One that fails does not stop the rest.

One thread reads a batch while another computes the one before, and the caller's own writes the one
before that. So outputs appear, and outcomes come, in the order of the tasks.
"""

import gc
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import torch

from dfbank.batch.ahead import ahead
from dfbank.batch.choice import Choice
from dfbank.batch.file_job import Advance, FileJob, Opened
from dfbank.batch.outcomes import Outcome, failure
from dfbank.batch.plan import Task
from dfbank.batch.recordings import Work, prepare
from dfbank.batch.several import MOST_AT_ONCE, Denoise
from dfbank.io.contents import Contents, read_once
from dfbank.io.listing import Listings, listed_once
from dfbank.nn.base import Denoiser
from dfbank.nn.batching import batch_samples
from dfbank.runtime.devices import check_device

# Files are opened together up to so many bytes for each sample of a batch, as text needs.
BYTES_PER_SAMPLE = 8
MOST_BYTES = 2**25


@dataclass
class Batch:
    """Tasks that follow each other: short recordings, one long one, or one file with several.

    Attributes:
        contents: their files' bytes.
        work: their samples, unless one of them could not be read.
        results: by its place among the entries, each recording's result or what stopped it.
    """

    contents: Contents
    entries: list[Opened | Outcome] = field(default_factory=list)
    work: Work | None = None
    results: dict[int, Any] = field(default_factory=dict)

    @property
    def singles(self) -> dict[int, Opened]:
        entries = enumerate(self.entries)
        return {n: x for n, x in entries if isinstance(x, Opened) and isinstance(x.content, Choice)}


def run(
    job: FileJob, tasks: Iterable[Task], advance: Advance = float, model: Denoiser | None = None
) -> Generator[Outcome, None, None]:
    """Each task's outcome. Close it to stop early.

    ``advance`` is told of each byte that is done. ``model`` is one that ``job.load`` gave.
    """
    device = check_device(job.device)
    model = (job.load() if model is None else model).to(device)
    denoise = _denoiser(job, model, device)
    with (
        _older_objects_spared(),
        ahead(_read(job, tasks, denoise)) as batches,
        ahead(map(partial(_compute, denoise, advance), batches)) as computed,
    ):
        for batch in computed:
            for place, entry in enumerate(batch.entries):
                with read_once(batch.contents, adds=False):
                    outcome = _write(job, entry, batch.results.get(place), denoise, advance)
                yield outcome
            del batch, entry


@contextmanager
def _older_objects_spared() -> Iterator[None]:
    """Or the garbage collector would walk all of torch's objects again every few batches."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _denoiser(job: FileJob, model: Denoiser, device: torch.device) -> Denoise:
    turn = threading.Lock()  # a file with several recordings has a pipeline of its own

    def compute(work: Work, folder: Path, advance: Callable[[Any], object]) -> list[Any]:
        with turn:
            return job.compute(work, model, device, folder, advance)

    ready = partial(prepare, model=model, device=device)
    return Denoise(model, batch_samples(device), ready, compute)


def _groups(tasks: Iterable[Task], most: int) -> Iterator[list[Task]]:
    """They depend on the files alone, and not on which are done."""
    group: list[Task] = []
    size = 0
    for task in tasks:
        if group and (len(group) == MOST_AT_ONCE or size + task.size > most):
            yield group
            group, size = [], 0
        group.append(task)
        size += task.size
    yield from [group] * bool(group)


def _read(job: FileJob, tasks: Iterable[Task], denoise: Denoise) -> Iterator[Batch]:
    listings: Listings = {}
    for group in _groups(tasks, min(BYTES_PER_SAMPLE * denoise.most, MOST_BYTES)):
        contents = {x.source: x.header for x in group if x.header and x.header.is_current(x.source)}
        with listed_once(listings), read_once(contents):
            entries = _open(job, group)
        for batch in _batches(entries, contents, denoise.most):
            if all(each.skipped for each in batch.singles.values()):
                batch.entries = [getattr(each, "skipped", None) or each for each in batch.entries]
            with read_once(contents), suppress(Exception):  # its own turn will tell whose it is
                batch.work = denoise.prepare([each.content for each in batch.singles.values()])
            yield batch


def _open(job: FileJob, group: Sequence[Task]) -> list[Opened | Outcome]:
    """In the group at which a run was stopped, the recordings that are done are opened too.

    Rounding depends on what else is in a batch. So only with them does the rest come out as in an
    unbroken run, to the byte.
    """
    settled = list(map(job.settle, group))
    entries = [
        entry
        for task, outcome in zip(group, settled, strict=True)
        for entry in ([outcome] if outcome else job.open(task))
    ]
    if settled[-1] is None and any(isinstance(each, Opened) for each in entries):
        return [
            job.reopen(x) if isinstance(x, Outcome) and x.status == "skipped" else x
            for x in entries
        ]
    return entries


def _batches(entries: Iterable[Opened | Outcome], contents: Contents, most: int) -> Iterator[Batch]:
    batch, total = Batch(contents), 0
    for entry in entries:
        size = 0
        if isinstance(entry, Opened):
            size = entry.content.size if isinstance(entry.content, Choice) else most + 1
        if total and (total + size > most or len(batch.entries) == MOST_AT_ONCE):
            yield batch
            batch, total = Batch(contents), 0
        batch.entries.append(entry)
        total += size
    yield batch


def _compute(denoise: Denoise, advance: Advance, batch: Batch) -> Batch:
    if not (singles := batch.singles):
        return batch
    folder = next(iter(singles.values())).task.target.parent
    left = float(sum(each.task.size for each in singles.values()))
    share = left / sum(each.content.size for each in singles.values())

    def count(samples: int) -> None:
        nonlocal left
        left -= samples * share
        advance(samples * share)

    try:
        if batch.work is not None:
            batch.results = dict(
                zip(singles, denoise.compute(batch.work, folder, count), strict=True)
            )
    except Exception as error:
        batch.results = dict.fromkeys(singles, error) if len(singles) == 1 else {}
    for place, opened in singles.items() if not batch.results else ():
        try:
            (batch.results[place],) = denoise([opened.content], opened.task.target.parent)
        except Exception as error:
            batch.results[place] = error
    advance(left)
    batch.work = None
    return batch


def _write(
    job: FileJob,
    entry: Opened | Outcome,
    result: Any,
    denoise: Denoise,
    advance: Advance,
) -> Outcome:
    if isinstance(entry, Outcome):
        advance(entry.task.size)
        return entry
    if result is None:
        return job.write_several(entry, denoise, advance)
    if isinstance(result, Exception):
        return entry.skipped or failure(entry.task, result)
    return entry.skipped or job.write(entry, result, denoise.model)
