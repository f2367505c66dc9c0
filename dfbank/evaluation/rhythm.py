"""The ``rhythm`` protocol: atrial fibrillation by the second, and by the strip."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dfbank.data.databases.physionet import record_path
from dfbank.data.databases.rhythm_marks import (
    FIBRILLATION,
    FLUTTER,
    SINUS,
    RhythmMarks,
    read_rhythm_marks,
    strip_rhythm,
)
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.people import LEAD_NAMES, read_people
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.measures import LABELLED, Measure, Row, holter_leads, with_noise
from dfbank.measurement.events import event_spans
from dfbank.rates import FS

FIGURES = ("af_se", "af_ppv", "pr_in_af_pct", "pr_in_sinus_pct")


def rhythm(measure: Measure, data: Path, material: Material) -> Row:
    """Flutter counts as neither fibrillation nor its absence.

    No Holter record of the validation part has fibrillation, so there lead II of each strip counts
    by the second too.
    """
    holter, people = holter_leads(data, material.part), list(_people(data, material))
    leads, truths = [each.lead for each in holter], []
    for each in holter:
        marks = read_rhythm_marks(record_path(data, "mitdb", each.name))
        truths.append(RhythmMarks(marks.times - LABELLED.start / FS, marks.names))
    for strip, name in people if material.part == "validation" else ():
        leads.append(strip[LEAD_NAMES.index("II")])
        truths.append(RhythmMarks(np.zeros(1), [name]))
    row: Row = {}
    for level, signals in (("clean", leads), ("6db", with_noise(leads, material))):
        found, total = sum(
            _counts(measure(x[None, None], FIELD_FS)[0], truth, len(x) // FIELD_FS)
            for x, truth in zip(signals, truths, strict=True)
        ) + np.zeros((2, 1))
        shares = 100 * found / np.maximum(total, 1)
        row |= {f"{name}_{level}": float(x) for name, x in zip(FIGURES, shares, strict=True)}
    if people:
        strips, names = (np.array(each) for each in zip(*people, strict=True))
        is_found = np.array([len(_episodes(each)) > 0 for each in measure(strips, FIELD_FS)])
        for figure, name in (("strips_se", FIBRILLATION), ("strips_false_pct", SINUS)):
            row[figure] = float(100 * is_found[names == name].sum() / max((names == name).sum(), 1))
    return row


def _people(data: Path, material: Material) -> Iterator[tuple[np.ndarray, str]]:
    for person in read_people(data, "chapman", material.part):
        name = strip_rhythm(data, *person.source.split("/", 1))
        if name and name != FLUTTER:
            yield person.leads, name


def _episodes(found: Any) -> np.ndarray:
    return event_spans(found.events, "atrial_fibrillation")


def _counts(found: Any, truth: RhythmMarks, seconds: int) -> np.ndarray:
    """The numerators and the denominators of ``FIGURES``."""
    true, is_marked = truth.at(np.arange(seconds) + 0.5), np.zeros(seconds, bool)
    for start, end in _episodes(found).round().astype(int):
        is_marked[start:end] = True
    hits, has_pr = (is_marked & (true == FIBRILLATION)).sum(), found.trend["pr_ms"].notna()
    pairs = [(hits, (true == FIBRILLATION).sum()), (hits, (is_marked & (true != FLUTTER)).sum())]
    for name in (FIBRILLATION, SINUS):
        is_whole = (true.reshape(len(has_pr), -1) == name).all(1)
        pairs.append((has_pr[is_whole].sum(), is_whole.sum()))
    return np.array(pairs).T
