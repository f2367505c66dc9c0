"""Train on the user's own recordings. A fifth of them is held out for validation."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from dfbank.api.detect_beats import detect_beats
from dfbank.datasets.physionet import Annotated
from dfbank.datasets.split import NOISE_KINDS
from dfbank.errors import DfbankError
from dfbank.evaluation.baselines import highpass
from dfbank.evaluation.windows import WINDOW, References
from dfbank.io.folders import find_recordings
from dfbank.io.formats import read_all
from dfbank.quality.spans import spans
from dfbank.rates import FS
from dfbank.training.examples.corpus import Records
from dfbank.training.examples.cycles import cut_cycles
from dfbank.transforms.resample import rate_ratio, resample

HELD_OUT = 5
MOST_WINDOWS = 64
LEAST_NOISE_S = 60


def read_clean(paths: Sequence[str], fs: float | None) -> tuple[Records, References]:
    """Training records and validation windows. Beats are model-labelled, by the detector.

    With five recordings or more, every fifth is held out; with fewer, the end of each.
    Records are numbered, not named: checkpoints get shared, and file names can name people.
    """
    files = find_files(paths)
    training, windows = {}, []
    for number, file in enumerate(files, 1):
        for piece, lead in enumerate(read_stretches(file, fs), 1):
            if len(files) >= HELD_OUT:
                end = 0 if number % HELD_OUT == 0 else len(lead)
            else:
                end = len(lead) - max(len(lead) // HELD_OUT, WINDOW)
            starts = range(end, len(lead) - WINDOW + 1, WINDOW)
            reference = highpass(lead) if starts else lead
            windows += [(str(number), reference[start : start + WINDOW]) for start in starts]
            beats = detect_beats(lead[:end], FS, "filterbank") if end >= WINDOW else np.empty(0)
            if record := cut_cycles(Annotated(lead[None, :end], beats, np.full(len(beats), "Q"))):
                training[f"{number}.{piece}"] = record
    windows = [(name, window) for name, window in windows if window.std() > 0]
    if not training or not windows:
        raise DfbankError(
            "too little clean ECG: give 20 s without a gap, or five recordings of 10 s, with beats"
        )
    names, references = zip(*windows[:: len(windows) // MOST_WINDOWS + 1], strict=True)
    nothing = [np.empty(0)] * len(names)
    return {"own": training}, References(np.array(references), list(names), nothing, nothing)


def read_noise(
    paths: Sequence[str], fs: float | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Training and validation noise, in the form of NSTDB's: it stands in for every kind."""
    stretches = [x for file in find_files(paths) for x in read_stretches(file, fs)]
    if (seconds := sum(map(len, stretches)) / FS) < LEAST_NOISE_S:
        raise DfbankError(
            f"too little noise: {seconds:.0f} s in runs of 10 s or more; give {LEAST_NOISE_S} s"
        )
    # Split each in time, as the channels of one recording hold much the same noise.
    halves = zip(
        *(np.split(x / x.std(), [len(x) - len(x) // HELD_OUT]) for x in stretches), strict=True
    )
    training, validation = (
        # Joined end to end without a step; the second channel is the first backwards.
        np.cumsum(np.concatenate([np.diff(x, prepend=x[0]) for x in half]))
        for half in halves
    )
    return (
        dict.fromkeys(NOISE_KINDS, np.stack([training, training[::-1]])),
        dict.fromkeys(NOISE_KINDS, np.stack([validation, validation[::-1]])),
    )


def find_files(paths: Sequence[str]) -> list[Path]:
    """The recordings among files and folders."""
    return [each.path for each in find_recordings(map(Path, paths))]


def read_stretches(file: Path, fs: float | None) -> Iterator[np.ndarray]:
    """Each ECG channel's runs of ten seconds or more without a gap, at 360 Hz, unless flat."""
    for lead in (each.channels[index] for each in read_all(file, fs) for index in each.find_ecg()):
        samples = torch.from_numpy(lead.samples)
        for start, stop in spans(samples.isfinite()).tolist():
            if (stop - start) / lead.fs >= WINDOW / FS and np.ptp(lead.samples[start:stop]) > 0:
                stretch = resample(samples[start:stop], rate_ratio(lead.fs, FS)).numpy()
                if len(stretch) >= WINDOW:
                    yield stretch
