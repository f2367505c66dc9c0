"""Recordings cut into short runs of whole beats, and how quiet each lead of a run is."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from dfbank.data.corpus.dissociation import is_dissociated
from dfbank.data.databases.physionet import Annotated
from dfbank.data.variations.strip import ventricular_runs
from dfbank.data.variations.waves import ATRIAL_BAND_HZ
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_periodic_wander, wander_gains

LONGEST = round(20 * FS)
FEWEST_BEATS = 3
# In samples: cuts fall this far before a beat, and beats are compared over these lags.
LEAD_IN = 30
AROUND_QRS = np.r_[-54:-22, 22:126]
# Intervals that differ from the one before by this share, as a median, make a rhythm irregular.
IRREGULAR = 0.09
# An escape or a paced rhythm's intervals all lie within this share of their median.
STEADY = 0.15
# MIT-BIH's pacemakers all drive the ventricles alone.
PACED_SYMBOLS = ["/", "f"]
COUNTED_SHARE = 0.88


@dataclass(frozen=True)
class Cycles:
    """Whole cardiac cycles that can be repeated end to end.

    Attributes:
        leads: ``(leads, time)`` at 360 Hz.
        beats: the position of each beat.
        symbols: their MIT-BIH symbols; ``Q`` where the kind is unknown.
        noise_db: for each lead, how far its usual beats lie from their median, against its power.
        is_irregular: whether the usual beats come irregularly, as in atrial fibrillation.
        run: ``(time,)``, true in a ventricular run.
        is_labelled: whether ``beats`` can be relied on.
        is_dissociated: whether its P waves keep a rate of their own, as in complete block.
    """

    leads: np.ndarray
    beats: np.ndarray
    symbols: np.ndarray
    noise_db: np.ndarray
    is_irregular: bool
    run: np.ndarray
    is_labelled: bool = True
    is_dissociated: bool = False

    @property
    def has_free_atria(self) -> bool:
        """Whether it has atrial waves that do not follow the beats, and yet are no noise."""
        return self.is_irregular or self.is_dissociated


def cut_cycles(record: Annotated) -> list[Cycles]:
    """The record in runs of at most 20 s. What holds hardly any beats is left out."""
    usable = (record.beats >= LEAD_IN) & (record.beats < record.leads.shape[-1])
    beats, symbols = record.beats[usable], record.symbols[usable]
    pieces, first = [], 0
    while first + FEWEST_BEATS < len(beats):
        last = int(np.searchsorted(beats, beats[first] + LONGEST)) - 1
        # A long interval may be a stretch that nobody annotated, such as flutter.
        if last - first >= FEWEST_BEATS and np.diff(beats[first : last + 1]).max() < 3 * FS:
            pieces.append(closed_cycles(record.leads, beats[first : last + 1], symbols[first:last]))
        first = max(last, first + 1)
    return pieces


def join_cycles(pieces: list[Cycles]) -> Cycles:
    """Pieces of one recording, end to end."""
    starts = np.cumsum([0] + [piece.leads.shape[-1] for piece in pieces[:-1]])
    return Cycles(
        np.hstack([piece.leads - piece.leads[:, :1] for piece in pieces]),
        np.hstack([piece.beats + start for piece, start in zip(pieces, starts, strict=True)]),
        np.hstack([piece.symbols for piece in pieces]),
        np.median([piece.noise_db for piece in pieces], 0),
        all(piece.is_irregular for piece in pieces),
        np.hstack([piece.run for piece in pieces]),
        is_dissociated=any(piece.is_dissociated for piece in pieces),
    )


def closed_cycles(leads: np.ndarray, edges: np.ndarray, symbols: np.ndarray) -> Cycles:
    """The cycles from the first beat in ``edges`` up to the last, less their baseline's drift."""
    start, stop = edges[[0, -1]] - LEAD_IN
    drift = leads[:, [stop]] - leads[:, [start]]
    leads = leads[:, start:stop] - drift * np.arange(stop - start) / (stop - start)
    leads = (leads - np.median(leads[:, ::8], -1, keepdims=True)).astype(np.float32)
    kinds, counts = np.unique(symbols, return_counts=True)
    is_usual = symbols == kinds[counts.argmax()]
    intervals = np.diff(edges)
    in_a_row = is_usual[:-2] & is_usual[1:-1] & is_usual[2:]
    changes = np.abs(np.diff(intervals[:-1]) / intervals[1:-1])[in_a_row]
    is_irregular = len(changes) > 3 and bool(np.median(changes) > IRREGULAR)
    beats = edges[:-1] - start
    is_steady = is_usual.all() and np.ptp(intervals) < STEADY * np.median(intervals)
    is_paced = bool(np.isin(symbols, PACED_SYMBOLS).any())
    dissociated = is_paced or bool(
        is_steady and is_dissociated(remove_periodic_wander(leads), beats)
    )
    noise_db = _noise_db(leads, beats[is_usual], is_irregular or dissociated)
    run = ventricular_runs(beats, symbols == "V", stop - start)
    return Cycles(leads, beats, symbols, noise_db, is_irregular, run, is_dissociated=dissociated)


def _noise_db(leads: np.ndarray, beats: np.ndarray, has_free_atria: bool) -> np.ndarray:
    """The QRS, which jitters, does not count; nor do atrial waves that ignore the beats."""
    length = leads.shape[-1]
    spectrum = scipy.fft.rfft(leads) * wander_gains(length)
    power = 2 * np.square(np.abs(spectrum)).sum(-1) / length**2
    if has_free_atria:
        hertz = scipy.fft.rfftfreq(length, 1 / FS)
        spectrum[:, (hertz > ATRIAL_BAND_HZ[0]) & (hertz < ATRIAL_BAND_HZ[1])] = 0
    epochs = scipy.fft.irfft(spectrum, length).take(beats[:, None] + AROUND_QRS, -1, mode="wrap")
    deviations = np.sort(np.square(epochs - np.median(epochs, 1, keepdims=True)).mean(-1))
    noise = deviations[:, : max(round(COUNTED_SHARE * len(beats)), 1)].mean(-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise_db = 10 * np.log10(noise / power + 1e-6)
    # Such a rhythm's T waves vary too. A flat lead is no ECG at all.
    return np.nan_to_num(noise_db - 2 * has_free_atria, nan=np.inf)
