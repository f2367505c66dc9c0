"""The ``long`` protocol: P waves and ventricular beats under minutes of heavy electrode motion.

Spans are in samples at 360 Hz.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.signal

from dfbank.data.databases.physionet import read_leads, read_noise, read_record, record_names
from dfbank.data.databases.stress_records import (
    MINUTE,
    NOISY_SPANS,
    bursts,
    qrs_height,
    stress_name,
)
from dfbank.errors import DfbankError
from dfbank.evaluation.field.probe import Denoise, Probe, scored
from dfbank.evaluation.metrics import share_kept
from dfbank.evaluation.scores import Scores
from dfbank.metrics import snr
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

TEST_RECORD = "119"
LEVELS_DB = (6, 0)
START, LAST_BEAT, END = 410_000, 649_000, 650_000
BURST_S = 120
WAVES = {"p": ("N", (-80, -25)), "v": ("V", (-54, 54))}
SHOWN_EITHER_SIDE = 900
SNR_WINDOW = 3600


@dataclass(frozen=True)
class LongRecord:
    """A record's first lead from ``START`` on, high-passed and with noise at each nominal level.

    ``beats`` are those under the noise, counted from ``START``.
    """

    source: str
    reference: np.ndarray
    noisy: dict[int, np.ndarray]
    beats: np.ndarray
    symbols: np.ndarray


def read_long(data: Path, part: Literal["validation", "test"]) -> list[LongRecord]:
    """NSTDB's record 119, or as long an end of each validation Holter record, spoilt likewise."""
    people, found = [("mitdb", TEST_RECORD)], []
    if part == "validation":
        people = [(db, name) for db in ("mitdb", "qtdb") for name in record_names(data, db, part)]
    for database, name in people:
        record, source = read_record(data, database, name), f"{database}/{name}"
        if part == "validation" and record.leads.shape[-1] < END - START:
            continue
        lead = (
            _from_start(record.leads, source) if part == "test" else record.leads[0, START - END :]
        )
        times = record.beats + END - record.leads.shape[-1]
        is_noisy = np.any([(s.start <= times) & (times < s.stop) for s in NOISY_SPANS], axis=0)
        is_noisy &= times < LAST_BEAT
        beats, symbols = times[is_noisy] - START, record.symbols[is_noisy]
        if part == "test":
            noisy = {level: _stress_record(data, stress_name(name, level)) for level in LEVELS_DB}
        else:
            motion, height = read_noise(data, part)["em"], qrs_height(lead, beats)
            noisy = {level: lead + _motion_bursts(motion, height, level) for level in LEVELS_DB}
        found.append(LongRecord(source, remove_wander(lead), noisy, beats, symbols))
    if not any((each.symbols == "V").any() for each in found):
        raise DfbankError(
            f"{data} holds no {part} record with ventricular beats: run `dfbank data {data}`"
        )
    return found


def _from_start(leads: np.ndarray, source: str) -> np.ndarray:
    if leads.shape[-1] != END:
        raise DfbankError(f"{source} is not the whole record: download it again")
    return leads[0, START:]


def _stress_record(data: Path, name: str) -> np.ndarray:
    return _from_start(read_leads(data, "nstdb", name), f"nstdb/{name}")


def _motion_bursts(motion: np.ndarray, height: float, level_db: int) -> np.ndarray:
    """Validation has two minutes of each channel, so the bursts take the channels in turn."""
    added = np.zeros(NOISY_SPANS[-1].stop)
    for turn, span in enumerate(NOISY_SPANS):
        added[span] = bursts(motion[turn % 2], BURST_S, 0, height, level_db)
    return added[START:END]


def long(denoise: Denoise, records: Sequence[LongRecord]) -> Scores:
    """At each level, the median share kept of each wave, and the output's SNR under the noise.

    ``denoise(x, fs)`` gets a whole lead. Handing the noise through keeps every wave, so the
    shares mean something only beside the SNR.
    """
    return scored(long_probes(denoise, records))


def long_probes(denoise: Denoise, records: Sequence[LongRecord]) -> Iterator[tuple[str, Probe]]:
    around_beat = np.arange(-SHOWN_EITHER_SIDE, SHOWN_EITHER_SIDE)
    starts = np.concatenate(
        [np.arange(s.start, min(s.stop, END) - SNR_WINDOW, SNR_WINDOW) for s in NOISY_SPANS]
    )
    for level in LEVELS_DB:
        traces = [
            np.stack([each.reference, each.noisy[level], denoise(each.noisy[level], FS)])
            for each in records
        ]
        for name, (symbol, (first, last)) in WAVES.items():
            beats = [each.beats[each.symbols == symbol] for each in records]
            sources, cuts = _cut(records, traces, beats, around_beat)
            waves = scipy.signal.detrend(cuts[..., (first <= around_beat) & (around_beat < last)])
            kept = share_kept(waves[0], waves[2])
            yield f"{name}_kept_{level:02d}", _probe(kept, sources, cuts, 50)
        sources, cuts = _cut(
            records, traces, [starts - START] * len(records), np.arange(SNR_WINDOW)
        )
        ratios = snr(cuts[2], cuts[0])
        yield f"snr_db_{level:02d}", _probe(ratios, sources, cuts)


def _cut(
    records: Sequence[LongRecord],
    traces: Sequence[np.ndarray],
    places: Sequence[np.ndarray],
    lags: np.ndarray,
) -> tuple[list[str], np.ndarray]:
    """Each cut's source, and ``(3, cuts, lags)`` of the reference, the input and the output."""
    sources, cuts = [], []
    for record, trace, times in zip(records, traces, places, strict=True):
        sources += [
            f"{record.source}, {(END - START - t) / MINUTE:.2f} min before its end" for t in times
        ]
        cuts.append(trace[:, np.add.outer(times, lags)])
    return sources, np.concatenate(cuts, axis=1)


def _probe(
    values: np.ndarray, sources: list[str], cuts: np.ndarray, percentile: float | None = None
) -> Probe:
    reference, given, output = cuts
    return Probe(values, sources, reference, given, output, FS, percentile=percentile)
