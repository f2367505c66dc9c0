"""Train on the user's own recordings. A fifth of them is held out for validation."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dfbank.api.detect_beats import detect_beats
from dfbank.data.corpus.corpus import Records
from dfbank.data.corpus.cycles import cut_cycles
from dfbank.data.databases.physionet import Annotated
from dfbank.data.databases.split import NOISE_KINDS
from dfbank.data.recordings import at_rate, find_files
from dfbank.errors import DfbankError
from dfbank.io.formats import read_all
from dfbank.rates import FS, WINDOW
from dfbank.transforms.highpass import remove_wander

HELD_OUT = 5
MOST_WINDOWS = 64
LEAST_NOISE_S = 60


def read_clean(paths: Sequence[str], fs: float | None) -> tuple[Records, np.ndarray, list[str]]:
    """Training records, and validation windows with their records. Beats are model-labelled.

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
            reference = remove_wander(lead) if starts else lead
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
    return {"own": training}, np.array(references), list(names)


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


def read_stretches(file: Path, fs: float | None) -> Iterator[np.ndarray]:
    """Each ECG channel's runs of ten seconds or more without a gap, at 360 Hz, unless flat."""
    for record in at_rate(read_all(file, fs), FS):
        yield from (stretch for stretch in record if len(stretch) >= WINDOW)
