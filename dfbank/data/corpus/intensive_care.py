"""What training takes from ``cinc2015``: clean ECGs, real runs and pauses, and ward artefacts."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.data.corpus.cycles import LEAD_IN, Cycles, closed_cycles, cut_cycles
from dfbank.data.corpus.labels import AGREEMENT, label_beats
from dfbank.data.databases.alarms import ALARM_FS, ALARM_S, Alarm, read_alarm
from dfbank.data.databases.physionet import Annotated, record_names, resample
from dfbank.data.databases.split import Part, record_lists
from dfbank.rates import FS

SPAN = round(10 * FS)
EVENT_S = 20
# A lead that stays at one value for this long is off or saturated.
STUCK = ALARM_FS // 5


class IntensiveCare(NamedTuple):
    """Pieces of one part of the split.

    Attributes:
        ecgs: by record, those in which both leads show the same beats.
        events: by record, the 20 s that hold a ventricular run or a pause.
        disturbed: those with the beats of either lead alone, from which to extract noise.
    """

    ecgs: dict[str, list[Cycles]]
    events: dict[str, Cycles]
    disturbed: list[Cycles]


def read_intensive_care(data: Path, part: Part = "train") -> IntensiveCare:
    """Nothing is read if the folder lacks the database."""
    found, lists = IntensiveCare({}, {}, []), record_lists()
    for name in record_names(data, "cinc2015", part):
        alarm = read_alarm(data, name)
        runs, pauses = (lists[f"cinc2015_{kind}"].get(name, []) for kind in ("runs", "pauses"))
        if runs or pauses:
            found.events[name] = _event(alarm, runs, pauses)
        elif not (alarm.is_true and (alarm.is_ventricular or alarm.kind == "Asystole")):
            for leads in _live_spans(alarm):
                first, second = (label_beats(lead[None]) for lead in leads)
                if _agree(first, second) and (pieces := cut_cycles(label_beats(leads))):
                    found.ecgs.setdefault(name, []).extend(pieces)
                for labels in (first, second):
                    found.disturbed.extend(cut_cycles(replace(labels, leads=leads)))
    return found


def _live_spans(alarm: Alarm) -> Iterator[np.ndarray]:
    """Ten seconds at a time at 360 Hz, where neither lead is missing or stuck."""
    size = round(SPAN * ALARM_FS / FS)
    for start in range(0, alarm.leads.shape[-1] - size + 1, size):
        leads = alarm.leads[:, start : start + size]
        if np.isfinite(leads).all() and np.ptp(leads.reshape(2, -1, STUCK), axis=-1).all():
            yield resample(leads, ALARM_FS, FS)


def _agree(first: Annotated, second: Annotated) -> bool:
    return len(first.beats) == len(second.beats) and bool(
        (np.abs(first.beats - second.beats) <= 2 * AGREEMENT).all()
    )


def _event(alarm: Alarm, runs: list[list[float]], pauses: list[list[float]]) -> Cycles:
    """The detector is unsure of such beats, so the piece does not teach the beat head."""
    leads = resample(np.nan_to_num(alarm.leads[:, -EVENT_S * ALARM_FS :]), ALARM_FS, FS)
    seconds = ALARM_S - EVENT_S + np.arange(leads.shape[-1]) / FS
    in_run, in_pause = (
        np.any([(start <= seconds) & (seconds < stop) for start, stop in [(0, 0), *spans]], 0)
        for spans in (runs, pauses)
    )
    beats = label_beats(leads).beats
    beats = beats[(beats >= LEAD_IN) & ~in_pause[beats]]
    edges = np.r_[beats, leads.shape[-1] - 1 + LEAD_IN]
    piece = closed_cycles(leads, edges, np.where(in_run[beats], "V", "N"))
    return replace(piece, run=in_run[beats[0] - LEAD_IN : -1], is_labelled=False)
