"""Real noise: what remains of a noisy recording when its median beat is taken out."""

from collections.abc import Iterable, Sequence

import numpy as np

from dfbank.data.corpus.cycles import Cycles
from dfbank.data.corpus.residue import fitted_ecg, follows_beats
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_periodic_wander

# Fainter noise is too much mixed with what the ECG itself varies by.
FAINTEST_DB = -9.0
# Of several leads, one must be this quiet, to show that what varies in the others is noise.
WITNESS_DB = -17.0
MOST_LEADS = 3
FEWEST_BEATS = 6
LARGEST_RR_CHANGE = 0.18
JOIN = round(0.25 * FS)


def extract_noise(pieces: Iterable[Cycles]) -> list[np.ndarray]:
    """The noise of the noisiest leads, at unit variance, wherever the rhythm is steady."""
    found = []
    for piece in filter(_is_steady, pieces):
        for lead in np.argsort(-piece.noise_db)[:MOST_LEADS]:
            if FAINTEST_DB < piece.noise_db[lead] < np.inf:
                noisy = remove_periodic_wander(piece.leads[lead])
                noise = noisy - fitted_ecg(noisy, piece.beats, FS)
                if not follows_beats(noise, piece.beats):
                    found.append(noise / noise.std())
    return found


def join_noise(stretches: Sequence[np.ndarray]) -> np.ndarray:
    """``(2, time)`` in the form of an NSTDB record: the stretches cross-faded, in two orders."""
    rng, rise = np.random.default_rng(0), np.sin(np.linspace(0, np.pi / 2, JOIN))
    track = np.zeros((2, sum(len(x) - JOIN for x in stretches) + JOIN), np.float32)
    for channel in track:
        start = 0
        for index in rng.permutation(len(stretches)):
            x = stretches[index]
            fade = np.r_[rise, np.ones(len(x) - 2 * JOIN), rise[::-1]]
            channel[start : start + len(x)] += x * fade
            start += len(x) - JOIN
    return track


def _is_steady(piece: Cycles) -> bool:
    """Then no beat was missed or made up, and no ectopic beat or atrial wave ends up as noise."""
    intervals = np.diff(piece.beats, append=piece.beats[0] + piece.leads.shape[-1])
    return (
        len(intervals) >= FEWEST_BEATS
        and not piece.has_free_atria
        and (len(piece.leads) == 1 or piece.noise_db.min() < WITNESS_DB)
        and not np.isin(piece.symbols, list("VFAaES")).any()
        and bool((np.abs(np.diff(intervals)) < LARGEST_RR_CHANGE * intervals[1:]).all())
    )
