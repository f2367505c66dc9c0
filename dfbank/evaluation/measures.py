"""The protocols of ``dfbank.measure``: ``intervals``, ``labels`` and ``alarms``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from dfbank.data.databases.alarms import ALARM_FS, read_alarm
from dfbank.data.databases.physionet import read_leads, read_record, record_names, resample
from dfbank.data.databases.sources import AbsentSourceError, where_to_get
from dfbank.data.databases.wave_marks import LUDB_LEADS, has_wave_marks, read_wave_marks
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.strips import FIELD_FS, STRIP
from dfbank.evaluation.scores import Scores
from dfbank.functional import add_noise
from dfbank.measurement.trend import INTERVALS
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

Part = Literal["validation", "test"]
Row = dict[str, float]
# ``dfbank.measure``, for ``(hearts, leads, time)``.
Measure = Callable[[np.ndarray, float], list[Any]]

TEST_LEADS = ("ii", "v5")
FEWEST_MARKS = 3
# In samples at 360 Hz: minutes 20 to 30.
LABELLED = slice(432_000, 648_000)
MATCH_S = 0.15
ALARM_KINDS = {"Asystole": "pause", "Ventricular": "ventricular_run"}
# An event counts if it ends within this long before the alarm.
BEFORE_ALARM_S = 12


def read_marked_leads(data: Path, part: Part) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Sources, high-passed leads, and their median PR, QRS and QT in ms.

    The test has two leads of each person, and validation all twelve.
    """
    database, used = ("ludb_test", TEST_LEADS) if part == "test" else ("ludb", LUDB_LEADS)
    sources, leads, truths = [], [], []
    for name in record_names(data, database, part):
        if not has_wave_marks(data, database, name):
            continue
        samples = remove_wander(read_leads(data, database, name, FIELD_FS), FIELD_FS)
        for lead in used:
            marks = read_wave_marks(data, database, name, lead)
            ends = marks.qrs_onset, marks.qrs_offset, marks.t_offset
            lengths = 1000 * (np.array(ends) - [marks.p_onset, marks.qrs_onset, marks.qrs_onset])
            known = [each[np.isfinite(each)] for each in lengths]
            truths.append([np.median(x) if len(x) >= FEWEST_MARKS else np.nan for x in known])
            sources.append(f"{database}/{name} lead {lead}")
            leads.append(samples[LUDB_LEADS.index(lead)])
    if not leads:
        advice = where_to_get(data, database)
        raise AbsentSourceError(f"{data} has no {part} wave boundaries: {advice}")
    return sources, np.array(leads), np.array(truths)


def intervals(measure: Measure, data: Path, material: Material) -> Scores:
    """The mean and the standard deviation of each interval's error, and the share measured."""
    sources, clean, truths = read_marked_leads(data, material.part)
    noise, scores = material.mixed_noise(len(clean)), Scores()
    for name, level in (("clean", None), ("6db", 6), ("0db", 0)):
        found = measure(
            (clean if level is None else add_noise(clean, noise, level))[:, None], FIELD_FS
        )
        errors = np.array([each.trend.loc[0, list(INTERVALS)] for each in found], float) - truths
        for interval, error in zip(INTERVALS, errors.T, strict=True):
            is_known, stem = np.isfinite(error), interval.removesuffix("_ms")
            scores.add_values(f"{stem}_mean_{name}", np.array(sources)[is_known], error[is_known])
            spread = error[is_known].std() if is_known.any() else np.nan
            scores.add_totals({f"{stem}_sd_{name}": spread})
        measured = 100 * np.isfinite(errors).sum() / np.isfinite(truths).sum()
        scores.add_totals({f"measured_pct_{name}": measured})
    return scores


def labels(measure: Measure, data: Path, material: Material) -> Row:
    """Sensitivity and positive predictivity for ventricular and supraventricular beats."""
    holter, row = holter_leads(data, material.part), {}
    leads = [each.lead for each in holter]
    for name, signals in (("clean", leads), ("6db", with_noise(leads, material))):
        counts = {"V": np.zeros(3), "S": np.zeros(3)}
        for x, (_, _, times, symbols) in zip(signals, holter, strict=True):
            beats = measure(x[None, None], FIELD_FS)[0].beats
            for label, kinds in (("V", "VE"), ("S", "AaJS")):
                true, either = (times[np.isin(symbols, list(each))] for each in (kinds, "FQ"))
                marked = beats["time_s"][beats["label"] == label].to_numpy()
                marked = marked[~_is_near(marked, either)]
                counts[label] += _is_near(true, marked).sum(), len(true), len(marked)
        for label, (hits, true_count, marked_count) in counts.items():
            row[f"{label.lower()}_se_{name}"] = 100 * hits / max(true_count, 1)
            row[f"{label.lower()}_ppv_{name}"] = 100 * hits / max(marked_count, 1)
    return {name: float(value) for name, value in row.items()}


def alarms(measure: Measure, data: Path, part: Part) -> Row:
    """The share of true and of false intensive-care alarms before which their event is listed."""
    seen: dict[str, list[bool]] = {}
    for name in record_names(data, "cinc2015", part):
        alarm = read_alarm(data, name)
        if kind := ALARM_KINDS.get(alarm.kind.split("_")[0]):
            events = measure(alarm.leads[None], ALARM_FS)[0].events
            is_recent = events["end_s"] > alarm.leads.shape[-1] / ALARM_FS - BEFORE_ALARM_S
            key = f"{str(alarm.is_true).lower()}_{kind}s_pct"
            seen.setdefault(key, []).append((is_recent & (events["kind"] == kind)).any())
    if not seen:
        raise AbsentSourceError(f"{data} has no {part} alarm: {where_to_get(data, 'cinc2015')}")
    return {name: 100 * float(np.mean(each)) for name, each in sorted(seen.items())}


class HolterLead(NamedTuple):
    """Minutes 20 to 30 of a lead of MIT-BIH, with its beats' times and symbols."""

    name: str
    lead: np.ndarray
    times: np.ndarray
    symbols: np.ndarray


def holter_leads(data: Path, part: Part) -> list[HolterLead]:
    """The first lead of each person, and for validation both."""
    found = []
    for name in record_names(data, "mitdb", part):
        record = read_record(data, "mitdb", name)
        if record.leads.shape[-1] >= LABELLED.stop:
            is_within = (record.beats >= LABELLED.start) & (record.beats < LABELLED.stop)
            beats = (record.beats[is_within] - LABELLED.start) / FS, record.symbols[is_within]
            leads = resample(record.leads[: 1 if part == "test" else 2, LABELLED], FS, FIELD_FS)
            found += [HolterLead(name, lead, *beats) for lead in remove_wander(leads, FIELD_FS)]
    if not found:
        advice = where_to_get(data, "mitdb")
        raise AbsentSourceError(f"{data} has no whole {part} record of mitdb: {advice}")
    return found


def with_noise(leads: Sequence[np.ndarray], material: Material) -> list[np.ndarray]:
    """At 6 dB against the whole lead, with another strip of noise for each ten seconds."""
    ends = np.cumsum([len(lead) for lead in leads])
    noise = material.mixed_noise(ends[-1] // STRIP)
    noises = np.split((noise / noise.std(-1, keepdims=True)).ravel(), ends[:-1])
    return [x + x.std() * 10 ** (-6 / 20) * each for x, each in zip(leads, noises, strict=True)]


def _is_near(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (np.abs(times[:, None] - others) < MATCH_S).any(1)
