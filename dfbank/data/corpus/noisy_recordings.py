"""Train on noisy recordings alone.

Low-noise segments become the clean targets, and the residues of the others become the noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfbank.api.detect_beats import detect_beats
from dfbank.catalogue import DEFAULT_DETECTOR
from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.cycles import Cycles, cut_cycles
from dfbank.data.corpus.extraction import extract_noise, join_noise
from dfbank.data.corpus.own import HELD_OUT, MOST_WINDOWS, read_stretches
from dfbank.data.databases.physionet import Annotated
from dfbank.data.recordings import find_files
from dfbank.errors import DfbankError
from dfbank.nn.base import Denoiser
from dfbank.nn.registry import load
from dfbank.rates import FS, WINDOW
from dfbank.transforms.highpass import remove_periodic_wander

QUIET_DB = -17.0
# In pieces of about ten seconds.
LEAST_CLEAN = 6
LEAST_NOISE = 8


class Extracted(NamedTuple):
    """What to train on, and ``(windows, time)`` of other clean ECGs and noise to validate on.

    ``sources`` and ``are_recordings`` are as for ``OnOwn``.
    """

    corpus: Corpus
    clean: np.ndarray
    noise: np.ndarray
    sources: list[str | None]
    are_recordings: bool


def split_recordings(paths: Sequence[str], fs: float | None) -> Extracted:
    """The last fifth of the clean ECGs and of the noise, in the files' order, is held out.

    Records are numbered, not named: checkpoints get shared, and file names can name people.
    """
    detector = load(DEFAULT_DETECTOR)
    pieces = [
        (str(number), piece)
        for number, file in enumerate(find_files(paths), 1)
        for lead in read_stretches(file, fs)
        for piece in _pieces(lead, detector)
    ]
    clean = [(name, piece) for name, piece in pieces if piece.noise_db[0] < QUIET_DB]
    noise = extract_noise(piece for _, piece in pieces)
    if len(clean) < LEAST_CLEAN:
        raise DfbankError(
            f"too little quiet ECG: {10 * len(clean)} s in ten-second stretches, and "
            f"{10 * LEAST_CLEAN} s are needed: add recordings made at rest"
        )
    if len(noise) < LEAST_NOISE:
        raise DfbankError(
            f"too little noise: {10 * len(noise)} s in ten-second stretches with a steady rhythm, "
            f"and {10 * LEAST_NOISE} s are needed: add recordings in which the beats still show"
        )
    clean_end, noise_end = (len(each) - len(each) // HELD_OUT for each in (clean, noise))
    records: dict[str, list[Cycles]] = {}
    for name, piece in clean[:clean_end]:
        records.setdefault(name, []).append(piece)
    unseen = [remove_periodic_wander(piece.leads[0]) for _, piece in clean[clean_end:]]
    picks = _picks(len(unseen))
    names = [None if name in records else name for name, _ in clean[clean_end:]]
    are_recordings = len({names[pick] for pick in picks} - {None}) > 1
    return Extracted(
        Corpus({"own": records}, {"own": join_noise(noise[:noise_end])}),
        _windows(unseen),
        _windows(noise[noise_end:]),
        [names[pick] if are_recordings else str(pick) for pick in picks],
        are_recordings,
    )


def _pieces(lead: np.ndarray, detector: Denoiser) -> Iterator[Cycles]:
    """Ten seconds each. The enhancer marks the beats, as it finds them in far more noise."""
    beats = detect_beats(lead, FS, detector)
    for start in range(0, len(lead) - WINDOW + 1, WINDOW):
        inside = beats[(beats >= start) & (beats < start + WINDOW)]
        yield from cut_cycles(Annotated(lead[None], inside, np.full(len(inside), "N")))


def _picks(count: int) -> list[int]:
    return [number * count // MOST_WINDOWS for number in range(MOST_WINDOWS)]


def _windows(cycles: Sequence[np.ndarray]) -> np.ndarray:
    """``MOST_WINDOWS`` spread over them. Where there are fewer, each is read from other starts."""
    return np.array(
        [
            cycles[pick].take(np.arange(WINDOW) + round(1.3 * FS * number), mode="wrap")
            for number, pick in enumerate(_picks(len(cycles)))
        ]
    )
