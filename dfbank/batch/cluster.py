"""Carry out tasks on a Dask cluster whose workers see the same files at the same paths."""

import itertools
import logging
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from dfbank.batch import pipeline
from dfbank.batch.file_job import Advance
from dfbank.batch.job import Job
from dfbank.batch.outcomes import Outcome
from dfbank.batch.plan import Task
from dfbank.batch.several import MOST_AT_ONCE
from dfbank.catalogue import IMPORTED, check_method
from dfbank.errors import DfbankError, explain, import_extra
from dfbank.io.listing import Listings, listed_once
from dfbank.nn.base import Denoiser

BYTES_PER_BATCH = 2**23
BATCHES_PER_WORKER = 4
CONNECT_S = 20

# On a worker: the model of the latest run, by that run's key.
_loaded: dict[str, Denoiser] = {}


def run_on_cluster(
    job: Job,
    tasks: Sequence[Task],
    scheduler: str | None = None,
    workers: int | None = None,
    advance: Advance = float,
) -> Generator[Outcome, None, None]:
    """Each task's outcome, from the cluster at ``scheduler`` or from ``workers`` local processes.

    Outputs appear whole or not at all, so what a lost worker had in hand is simply done again.
    """
    distributed = import_extra("distributed", "cluster")
    open_tasks = []
    listings: Listings = {}
    for task in tasks:
        with listed_once(listings):
            outcome = job.settle(task)
        if outcome:
            advance(task.size)
            yield outcome
        else:
            open_tasks.append(task)
    if not open_tasks:
        return
    job = replace(job, imports=tuple(IMPORTED))
    if isinstance(check_method(job.method), Path):
        job = replace(job, method=str(Path(job.method).absolute()))
    with ExitStack() as stack:
        client = stack.enter_context(_connect(distributed, stack, scheduler, workers))
        threads = max(torch.get_num_threads() // workers, 1) if workers else None
        batches = _batches(open_tasks, workers or len(client.nthreads()) or 1)
        running, queue, key = {}, distributed.as_completed(), uuid.uuid4().hex

        def submit(batch: list[Task]) -> None:
            located = [
                t._replace(source=t.source.absolute(), target=t.target.absolute()) for t in batch
            ]
            future = client.submit(_work, key, job, located, threads, pure=False)
            running[future] = batch
            queue.add(future)

        for batch in batches:
            submit(batch)
        for future in queue:
            batch = running.pop(future)
            try:
                outcomes = future.result()
            except Exception as error:
                if isinstance(error, distributed.KilledWorker) and len(batch) > 1:
                    for task in batch:  # one of them kills its worker: spare the others
                        submit([task])
                    continue
                problem = f"the cluster could not do it ({explain(error)})"
                outcomes = [Outcome(task, "failed", f"{task.source}: {problem}") for task in batch]
            advance(sum(task.size for task in batch))
            yield from outcomes


def _connect(distributed: Any, stack: ExitStack, scheduler: str | None, workers: int | None) -> Any:
    if scheduler is None:
        local = distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            memory_limit=0, silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )  # fmt: skip
        return distributed.Client(stack.enter_context(local))
    try:
        return distributed.Client(scheduler, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise DfbankError(
            f"no Dask scheduler answers at {scheduler}: check the address, as in tcp://HOST:8786"
        ) from error


def _batches(tasks: Sequence[Task], workers: int) -> Iterator[list[Task]]:
    """The tasks in groups, largest first, so that no worker starts a long one last."""
    total = sum(task.size for task in tasks)
    most = min(BYTES_PER_BATCH, total // (BATCHES_PER_WORKER * workers))
    remaining = iter(sorted(tasks, key=lambda task: -task.size))
    for first in remaining:
        count = min(most // first.size, MOST_AT_ONCE)
        yield [first, *itertools.islice(remaining, max(count - 1, 0))]


def _work(key: str, job: Job, tasks: list[Task], threads: int | None) -> list[Outcome]:
    """Carry out a batch on a worker. ``threads`` is given on a local cluster only."""
    if threads:
        torch.set_num_threads(threads)
        index = import_extra("distributed", "cluster").get_worker().name
        job = replace(job, device=worker_device(job.device, index))
    if (model := _loaded.get(key)) is None:
        _loaded.clear()
        model = _loaded[key] = job.load()
    return list(pipeline.run(job, tasks, model=model))


def worker_device(device: str, index: int) -> str:
    """The device of a local worker: they take the GPUs in turn, unless one GPU is named."""
    if device in ("auto", "cuda") and torch.cuda.is_available():
        return f"cuda:{index % torch.cuda.device_count()}"
    return device
