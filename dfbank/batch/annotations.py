"""Write a recording's beats, untrusted spans and ventricular runs with its output."""

import itertools
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from dfbank.batch.findings import LeadFindings, runs_s
from dfbank.io.edf.annotating import add_annotations
from dfbank.io.edf.header import VERSIONS
from dfbank.io.formats import open_recording
from dfbank.io.packing import inner
from dfbank.io.recording import Annotation
from dfbank.io.sidecar import read_sidecar, sidecar_of, write_sidecar
from dfbank.io.wfdb.annotations import Mark, write_marks
from dfbank.measurement.classes import WFDB_SYMBOLS
from dfbank.quality.spans import is_within

ANNOTATOR = "dfbank"
BEAT, UNTRUSTED, RUN = "beat", "not to be trusted", "possible ventricular run"
KINDS = {"S": "supraventricular beat", "V": "ventricular beat", "Q": "paced beat"}
# WFDB's mark of signal quality has a bit for each of the first so many signals.
QUALITY_BITS = 4
# Two labels with one text are the same if they lie this near.
SAME_S = 0.1


def annotate(draft: Path, kind: str, leads: Sequence[LeadFindings]) -> None:
    """Add them to a recording that has just been written as ``kind``. Its own labels stay."""
    if kind == "wfdb":
        names = (f".{ANNOTATOR}{number if number > 1 else ''}" for number in itertools.count(1))
        path = next(each for each in map(draft.with_suffix, names) if not each.exists())
        write_marks(_marks(leads), max(lead.fs for lead in leads), path)
        return
    new = _unlike(labels(leads), open_recording(draft).annotations if kind in VERSIONS else ())
    if kind not in VERSIONS or inner(draft) != draft or (new and not add_annotations(draft, new)):
        add_beside(draft, new)


def labels(leads: Sequence[LeadFindings], prefix: str = "") -> list[Annotation]:
    """In order of time. A span that is not to be trusted names its lead."""
    found = []
    for time, label in _beats(leads):
        texts = [BEAT, KINDS[label]] if label in KINDS else [BEAT]
        found += [Annotation(time, None, prefix + text) for text in texts]
    found += [Annotation(a, round(b - a, 6), prefix + RUN) for a, b in runs_s(leads).tolist()]
    found += [
        Annotation(a / lead.fs, round((b - a) / lead.fs, 6), f"{prefix}{UNTRUSTED}: {lead.name}")
        for lead in leads
        for a, b in lead.flags.untrusted.tolist()
    ]
    return sorted(found, key=lambda each: each.onset_s)


def add_beside(draft: Path, new: Iterable[Annotation]) -> None:
    """Put labels in the file beside a recording, after any that are there."""
    path = sidecar_of(draft)
    present = list(read_sidecar(path)) if path.exists() else []
    write_sidecar([*present, *_unlike(new, present)], path)


def _unlike(new: Iterable[Annotation], present: Iterable[Annotation]) -> list[Annotation]:
    """Those that are not there yet, as they are in a recording that was annotated before."""
    known: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for onset, span, text in sorted(present, key=lambda each: each.onset_s):
        known[text].append((onset, span or 0))

    def is_there(label: Annotation) -> bool:
        alike = known.get(label.text, [])
        first, last = (bisect(alike, (label.onset_s + x, 0)) for x in (-SAME_S, SAME_S))
        return any(abs(span - (label.duration_s or 0)) < SAME_S for _, span in alike[first:last])

    return [label for label in new if not is_there(label)]


def _beats(leads: Sequence[LeadFindings]) -> Iterator[tuple[float, str]]:
    """The times and labels of the beats. Of leads that were read apart, the most trusted counts."""
    heart = min(leads, key=lambda lead: lead.share(lead.flags.untrusted)).heart
    labels = ["N"] * len(heart.beats) if heart.labels is None else heart.labels.tolist()
    return zip((heart.beats.double() / heart.fs).tolist(), labels, strict=True)


def _marks(leads: Sequence[LeadFindings]) -> Iterator[Mark]:
    yield from (Mark(time, WFDB_SYMBOLS[label]) for time, label in _beats(leads))
    for start, stop in runs_s(leads).tolist():
        # As comments: WFDB's own marks for a rhythm would each name a diagnosis.
        yield from (Mark(start, '"', remark=f"{RUN} begins"), Mark(stop, '"', remark=f"{RUN} ends"))
    untrusted = [lead.flags.untrusted.double() / lead.fs for lead in leads]
    edges = torch.cat(untrusted).unique()
    states = np.stack([is_within(edges, spans).numpy() for spans in untrusted], 1)
    for time, state in zip(edges.tolist(), states, strict=True):
        bad = list(itertools.compress(leads, state))
        bits = sum(1 << lead.channel for lead in bad if lead.channel < QUALITY_BITS)
        names = ", ".join(lead.name for lead in bad)
        yield Mark(time, "~", bits, f"{UNTRUSTED}: {names}" if bad else "trusted")
