"""Measure how fast this machine denoises and trains, on synthetic recordings."""

import math
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from dfbank.api.denoise import denoise
from dfbank.batch import pipeline
from dfbank.batch.ecg_paper import NAMES
from dfbank.batch.job import Job
from dfbank.batch.plan import plan
from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.cycles import cut_cycles
from dfbank.data.databases.physionet import Annotated
from dfbank.data.databases.split import NOISE_KINDS
from dfbank.data.examples.mixtures import Mixing, Mixtures
from dfbank.data.synthetic import synthetic_ecg, synthetic_noise
from dfbank.errors import DfbankError
from dfbank.io.formats import write_draft
from dfbank.io.recording import Channel, Recording
from dfbank.losses.base import Batch, Loss
from dfbank.nn.base import Denoiser
from dfbank.nn.registry import load
from dfbank.rates import FS
from dfbank.runtime.host_time import HOST_CLOCK
from dfbank.training.batches import MixedBatches
from dfbank.training.config import Config
from dfbank.training.objectives import denoising_loss
from dfbank.training.run import Machine, Plan, fit
from dfbank.training.state import State

RECORD_FS, RECORD_S, GAIN = 500, 10, 1000
RECORD_SAMPLES = len(NAMES) * RECORD_FS * RECORD_S
PEOPLE, MOST_RECORDS = 16, 1024
# The six limb leads, from I and II.
LIMBS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
UNTIMED_STEPS = 2
LEAST_GROWTH = 6


class Timing(NamedTuple):
    """The seconds that passed, and the host's CPU time among them, for so many records."""

    records: int
    seconds: float
    host_s: float


@cache
def twelve_leads(person: int) -> np.ndarray:
    """Ten noisy seconds in mV, with the limb leads derived as a cart derives them."""
    ecg = synthetic_ecg(RECORD_S, RECORD_FS, 55 + 3 * person, person)[0]
    noise = [synthetic_noise(RECORD_S, RECORD_FS, 8 * person + lead) for lead in range(8)]
    own = np.outer([0.6, 1, -0.7, -0.9, 0.8, 1.2, 1.1, 0.9], ecg) + 0.1 * np.array(noise)
    return np.round(GAIN * np.vstack([LIMBS @ own[:2], own[2:]])) / GAIN


def stack_of(records: int) -> np.ndarray:
    return np.array([twelve_leads(n % PEOPLE) for n in range(records)], np.float32)


def write_records(folder: Path, records: int) -> list[Path]:
    """As WFDB. Those that are there already stay."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number:06}.hea" for number in range(records)]
    for number, path in enumerate(paths):
        if not path.exists():
            leads = zip(NAMES, twelve_leads(number % PEOPLE), strict=True)
            channels = tuple(Channel(name, "mV", RECORD_FS, x, GAIN) for name, x in leads)
            write_draft(Recording(path.stem, channels, RECORD_FS), path)
    return paths


def timed(records: int, work: Callable[[], object]) -> Timing:
    start, host_s = time.perf_counter(), HOST_CLOCK.seconds
    with HOST_CLOCK.running():
        work()
    return Timing(records, time.perf_counter() - start, HOST_CLOCK.seconds - host_s)


def on_arrays(job: Job, model: Denoiser, records: int) -> Timing:
    """From an array on the host to an array on the host."""
    x, options = stack_of(records), {"device": job.device, "precision": job.precision}
    return timed(records, lambda: denoise(x, RECORD_FS, model, joint=model.is_joint, **options))  # type: ignore[arg-type]


def on_files(job: Job, model: Denoiser, inputs: list[Path], records: int) -> Timing:
    """What ``dfbank denoise`` does once its model is loaded."""

    def work() -> None:
        for outcome in pipeline.run(job, plan(inputs, Path(out)), model=model):
            if outcome.status != "done":
                raise DfbankError(outcome.message)

    with tempfile.TemporaryDirectory(dir=inputs[0].parent) as out:
        return timed(records, work)


def lasting(seconds: float, measure: Callable[[int], Timing], most: int = MOST_RECORDS) -> Timing:
    """A measurement of enough records to take about so long. The shorter ones warm it up.

    On a GPU, one record takes as long as a hundred. So it also lasts several times as long as that.
    """
    measure(1)
    found = measure(1)
    seconds = max(seconds, LEAST_GROWTH * found.seconds)
    while found.seconds < seconds / 2 and found.records < most:
        found = measure(min(math.ceil(found.records * seconds / found.seconds), most))
        if found.seconds >= seconds / 2 or found.records == most:
            found = measure(found.records)  # the first of a size also pays for memory and plans
    return found


def synthetic_batches(batch_size: int, is_joint: bool) -> MixedBatches:
    """Those of the ``field`` task, with synthetic recordings in place of the databases."""
    people = {}
    for person in range(PEOPLE):
        ecg, beats = synthetic_ecg(60, FS, 55 + 3 * person, person)
        leads = np.array([ecg, -0.5 * np.roll(ecg, 2)])
        people[str(person)] = cut_cycles(Annotated(leads, beats, np.full(len(beats), "N")))
    tracks = np.array([synthetic_noise(120, FS, seed) for seed in range(2)], np.float32)
    corpus = Corpus({"own": people}, dict.fromkeys(NOISE_KINDS, tracks))
    mixing = Mixing(broad_noise=True, quiet_targets=True)
    return MixedBatches(Mixtures(corpus, mixing), batch_size, 0, is_joint)


class _Clocked(Loss):
    """Notes when the first timed step begins, and when the one after the last does."""

    def __init__(self, loss: Loss, last: int) -> None:
        super().__init__()
        self.loss, self.last, self.step = loss, last, 0
        self.times: list[float] = []

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        if self.step in (UNTIMED_STEPS, self.last):
            batch["noisy"].sum().item()  # waits until the device has caught up
            self.times.append(time.perf_counter())
        self.step += 1
        return self.loss.on_batch(model, batch, fs)


def in_training(method: str, machine: Machine, precision: str, steps: int) -> Timing:
    """Steps of ``dfbank train`` at its usual batch size, with the making of their examples."""
    config = Config(task="field", steps=UNTIMED_STEPS + steps + 1, precision=precision)
    model = load(method, learnable=True)
    loss = _Clocked(denoising_loss(config, model), UNTIMED_STEPS + steps)
    batches = synthetic_batches(config.batch_size, getattr(model, "is_joint", False))
    with tempfile.TemporaryDirectory() as out:
        fit(State(model, {}), Plan(batches, config, fs=FS), Path(out), machine, loss, shows=False)
    return Timing(steps, loss.times[1] - loss.times[0], math.nan)
