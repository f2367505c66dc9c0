"""The ``episodes`` protocol: an ST depression that comes and goes inside two minutes of noise.

Spans are in samples at 500 Hz.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.signal

from dfbank.beats.epochs import around_beats
from dfbank.data.databases.physionet import read_record, record_names, resample
from dfbank.errors import DfbankError
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips
from dfbank.evaluation.field.truth import PR_LEVEL, ST_LEVEL
from dfbank.evaluation.scores import Scores
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

TEST_PEOPLE = ("100", "103", "111", "113", "117", "118", "121", "123", "212", "219", "231", "234")
USUAL_BEATS = list("NLR")
LEVELS_DB = (0, 6)
# In seconds: where a strip starts in its record, and how long it and its noise last.
FIRST_S, STRIP_S, NOISE_S = 600, 240, 120
MIDDLE_S = STRIP_S / 2
DEPRESSION_MV = -0.2 * scipy.signal.windows.tukey(100, 0.6)
DEPRESSION_LAG = 20
TREND_BEATS = 16


def read_holter_strips(data: Path, part: Literal["validation", "test"]) -> Strips:
    """Four high-passed minutes of twelve people, with their usual beats.

    The test has the first lead of each. Validation has both leads of its Holter records.
    """
    people = [("mitdb", name) for name in TEST_PEOPLE]
    if part == "validation":
        people = [(db, name) for db in ("mitdb", "qtdb") for name in record_names(data, db, part)]
    first, length = round(FIRST_S * FS), round(STRIP_S * FS)
    samples, sources, beats = [], [], []
    for database, name in people:
        record = read_record(data, database, name)
        if record.leads.shape[-1] < first + length:
            raise DfbankError(f"{database}/{name} is not the whole record: download it again")
        leads = record.leads[: 1 if part == "test" else 2, first : first + length]
        times = (record.beats[np.isin(record.symbols, USUAL_BEATS)] - first) * FIELD_FS // round(FS)
        for number, lead in enumerate(remove_wander(resample(leads, FS, FIELD_FS), FIELD_FS)):
            samples.append(lead)
            sources.append(f"{database}/{name} lead {number}")
            beats.append(times[(times > FIELD_FS) & (times < (STRIP_S - 1) * FIELD_FS)])
    if not samples:
        raise DfbankError(f"{data} holds no {part} Holter record: run `dfbank data {data}`")
    return Strips(np.array(samples), sources, beats)


def episodes(denoise: Denoise, strips: Strips, material: Material) -> Scores:
    """At each level: the median and the least share kept of the depression, and the false change.

    That is the 95th percentile of the ST trend's error in µV, where there is no depression: of
    everyone together, and as the median of each person's own.
    """
    dips, scores = depressions(strips), Scores()
    true_depths = _depths(remove_wander(dips, FIELD_FS), strips)
    for level in LEVELS_DB:
        noisy = strips.samples + episode_noise(strips, material, level)
        without, with_it = denoise(noisy, FIELD_FS), denoise(noisy + dips, FIELD_FS)
        shares = _depths(with_it - without, strips) / true_depths
        trends = [np.abs(each) for each in _trends(without - strips.samples, strips)]
        scores.add_values(f"kept_{level}", strips.sources, shares, 50)
        scores.add_values(f"worst_kept_{level}", strips.sources, shares, 0)
        pooled_uv = 1000 * np.percentile(np.concatenate(trends), 95)
        scores.add_totals({f"false_uv_p95_{level}": float(pooled_uv)})
        own_uv = [1000 * np.percentile(each, 95) for each in trends]
        scores.add_values(f"own_false_uv_p95_{level}", strips.sources, own_uv, 50)
    return scores


def episode_noise(strips: Strips, material: Material, level_db: float) -> np.ndarray:
    """Real noise for the middle of each strip, from another source every ten seconds."""
    count = NOISE_S * FIELD_FS // STRIP
    clean = np.repeat(strips.samples, count, 0)
    noise = material.mixed_noise(len(clean))
    noise = noise / noise.std(-1, keepdims=True)
    noise = noise * clean.std(-1, keepdims=True) * 10 ** (-level_db / 20)
    quiet = (STRIP_S - NOISE_S) * FIELD_FS // 2
    return np.pad(noise.reshape(len(strips), -1), ((0, 0), (quiet, quiet)))


def episode_shares(beats: np.ndarray, length_s: float = 30, ramp_s: float = 10) -> np.ndarray:
    """Each beat's share of a change in the middle of its strip, with straight ramps."""
    return ((length_s / 2 - np.abs(beats / FIELD_FS - MIDDLE_S)) / ramp_s).clip(0, 1)


def depressions(strips: Strips) -> np.ndarray:
    """What is added to the strips: 0.2 mV for ten seconds, with a ramp of ten either side."""
    dips = np.zeros_like(strips.samples)
    for dip, beats in zip(dips, strips.beats, strict=True):
        for start, share in zip(beats + DEPRESSION_LAG, episode_shares(beats), strict=True):
            dip[start : start + len(DEPRESSION_MV)] = share * DEPRESSION_MV
    return dips


def st_levels(lead: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Each beat's level 110 ms after it, against its PR segment."""
    st, pr = (around_beats(lead, beats, *span).mean(-1) for span in (ST_LEVEL, PR_LEVEL))
    return st - pr


def moving_mean(values: np.ndarray) -> np.ndarray:
    """The trend of a value of each beat: its mean over sixteen."""
    return np.convolve(values, np.ones(TREND_BEATS) / TREND_BEATS, "valid")


def _within(beats: np.ndarray, seconds: float) -> np.ndarray:
    return beats[np.abs(beats / FIELD_FS - MIDDLE_S) < seconds]


def _depths(leads: np.ndarray, strips: Strips) -> np.ndarray:
    pairs = zip(leads, strips.beats, strict=True)
    return np.array([st_levels(lead, _within(beats, 5)).mean() for lead, beats in pairs])


def _trends(leads: np.ndarray, strips: Strips) -> Iterator[np.ndarray]:
    for lead, beats in zip(leads, strips.beats, strict=True):
        yield moving_mean(st_levels(lead, _within(beats, NOISE_S / 2)))
