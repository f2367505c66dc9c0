"""Real noise: what remains of a noisy recording when its median beat is taken out."""

from collections.abc import Iterable, Sequence

import numpy as np

from dfbank.evaluation.field.residue import follows_beats
from dfbank.rates import FS
from dfbank.training.examples.cycles import Cycles, without_wander

# Fainter noise is too much mixed with what the heart itself varies by.
FAINTEST_DB = -9.0
# Of several leads, one must be this quiet, to show that what strays in the others is no heart.
WITNESS_DB = -17.0
MOST_LEADS = 3
FEWEST_BEATS = 6
LARGEST_RR_CHANGE = 0.18
QRS_SPREAD = 11
JOIN = round(0.25 * FS)


def harvest(pieces: Iterable[Cycles]) -> list[np.ndarray]:
    """The noise of the noisiest leads, at unit variance, wherever the rhythm is steady."""
    found = []
    for piece in filter(_is_steady, pieces):
        for lead in np.argsort(-piece.stray_db)[:MOST_LEADS]:
            if FAINTEST_DB < piece.stray_db[lead] < np.inf:
                noise = _residue(without_wander(piece.leads[lead]), piece.beats)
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
        and not piece.is_irregular
        and (len(piece.leads) == 1 or piece.stray_db.min() < WITNESS_DB)
        and not np.isin(piece.symbols, list("VFAaES")).any()
        and bool((np.abs(np.diff(intervals)) < LARGEST_RR_CHANGE * intervals[1:]).all())
    )


def _residue(lead: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Each sample loses the median beat's value at its lag, and each QRS its own size and delay."""
    intervals = np.diff(beats, append=beats[0] + len(lead))
    before = int(0.35 * np.median(intervals))
    lags = np.arange(-before, intervals.max() - before)
    places = (beats[:, None] + lags) % len(lead)
    usual = np.median(lead[places], 0)
    epochs = lead[places] - usual
    qrs = (usual - np.median(usual)) * np.exp(-0.5 * (lags / QRS_SPREAD) ** 2)
    shapes = np.stack([qrs, np.gradient(qrs)])
    # Fitted on slopes, which slow noise hardly moves.
    epochs -= np.diff(epochs) @ np.linalg.pinv(np.diff(shapes)) @ shapes
    is_own = lags < intervals[:, None] - before
    residue = np.empty_like(lead)
    residue[places[is_own]] = epochs[is_own]
    return residue
