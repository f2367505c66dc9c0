"""Train on noisy recordings alone: quiet stretches are the hearts, and residues the noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfbank.api.detect_beats import detect_beats
from dfbank.catalogue import DEFAULT_DETECTOR
from dfbank.datasets.physionet import Annotated
from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.registry import load
from dfbank.errors import DfbankError
from dfbank.evaluation.windows import WINDOW
from dfbank.rates import FS
from dfbank.training.examples.corpus import HARVEST_SPAN, Corpus
from dfbank.training.examples.cycles import Cycles, cut_cycles, without_wander
from dfbank.training.examples.harvest import harvest, join_noise
from dfbank.training.own_data import HELD_OUT, MOST_WINDOWS, find_files, read_stretches

QUIET_DB = -17.0
# In pieces of about ten seconds.
LEAST_HEARTS = 6
LEAST_NOISE = 8


class Harvest(NamedTuple):
    """What to train on, and ``(windows, time)`` of other hearts and noise to validate on."""

    corpus: Corpus
    hearts: np.ndarray
    noise: np.ndarray


def harvest_recordings(paths: Sequence[str], fs: float | None) -> Harvest:
    """The last fifth of the hearts and of the noise, in the files' order, is held out.

    Records are numbered, not named: checkpoints get shared, and file names can name people.
    """
    detector = load(DEFAULT_DETECTOR)
    pieces = [
        (str(number), piece)
        for number, file in enumerate(find_files(paths), 1)
        for lead in read_stretches(file, fs)
        for piece in _pieces(lead, detector)
    ]
    hearts = [(name, piece) for name, piece in pieces if piece.stray_db[0] < QUIET_DB]
    noise = harvest(piece for _, piece in pieces)
    if len(hearts) < LEAST_HEARTS:
        raise DfbankError(
            f"too little quiet ECG: {10 * len(hearts)} s in ten-second stretches, and "
            f"{10 * LEAST_HEARTS} s are needed: add recordings made at rest"
        )
    if len(noise) < LEAST_NOISE:
        raise DfbankError(
            f"too little noise: {10 * len(noise)} s in ten-second stretches with a steady rhythm, "
            f"and {10 * LEAST_NOISE} s are needed: add recordings in which the beats still show"
        )
    hearts_end, noise_end = (len(each) - len(each) // HELD_OUT for each in (hearts, noise))
    records: dict[str, list[Cycles]] = {}
    for name, piece in hearts[:hearts_end]:
        records.setdefault(name, []).append(piece)
    unseen = [without_wander(piece.leads[0]) for _, piece in hearts[hearts_end:]]
    return Harvest(
        Corpus({"own": records}, {"own": join_noise(noise[:noise_end])}),
        _windows(unseen),
        _windows(noise[noise_end:]),
    )


def _pieces(lead: np.ndarray, detector: Denoiser) -> Iterator[Cycles]:
    """Ten seconds each. The enhancer marks the beats, as it finds them in far more noise."""
    beats = detect_beats(lead, FS, detector)
    for start in range(0, len(lead) - HARVEST_SPAN + 1, HARVEST_SPAN):
        inside = beats[(beats >= start) & (beats < start + HARVEST_SPAN)]
        yield from cut_cycles(Annotated(lead[None], inside, np.full(len(inside), "N")))


def _windows(cycles: Sequence[np.ndarray]) -> np.ndarray:
    """``MOST_WINDOWS`` spread over them. Where there are fewer, each is read from other starts."""
    picks = [number * len(cycles) // MOST_WINDOWS for number in range(MOST_WINDOWS)]
    return np.array(
        [
            cycles[pick].take(np.arange(WINDOW) + round(1.3 * FS * number), mode="wrap")
            for number, pick in enumerate(picks)
        ]
    )
