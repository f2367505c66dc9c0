"""Write a recording's beats, untrusted spans and ventricular runs with its output."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from dfbank.batch.findings import LeadFindings, runs_s
from dfbank.io.edf.annotating import add_annotations
from dfbank.io.edf.header import VERSIONS
from dfbank.io.recording import Annotation
from dfbank.io.sidecar import read_sidecar, sidecar_of, write_sidecar
from dfbank.io.wfdb.annotations import Mark, write_marks
from dfbank.quality.spans import is_within

ANNOTATOR = "dfbank"
BEAT, UNTRUSTED, RUN = "beat", "not to be trusted", "possible ventricular run"
# WFDB's mark of signal quality has a bit for each of so many signals.
QUALITY_BITS = 4


def annotate(draft: Path, kind: str, leads: Sequence[LeadFindings]) -> None:
    """Add them to a recording that has just been written as ``kind``. Its own labels stay."""
    if kind == "wfdb":
        names = (f".{ANNOTATOR}{number if number > 1 else ''}" for number in itertools.count(1))
        path = next(each for each in map(draft.with_suffix, names) if not each.exists())
        write_marks(_marks(leads), max(lead.fs for lead in leads), path)
    elif kind not in VERSIONS or not add_annotations(draft, labels(leads)):
        add_beside(draft, labels(leads))


def labels(leads: Sequence[LeadFindings], prefix: str = "") -> list[Annotation]:
    """In order of time. A span that is not to be trusted names its lead."""
    found = [Annotation(time, None, prefix + BEAT) for time in _beats_s(leads)]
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
    write_sidecar([*(read_sidecar(path) if path.exists() else ()), *new], path)


def _beats_s(leads: Sequence[LeadFindings]) -> list[float]:
    """One list for the recording: that of its most trusted lead."""
    best = min(leads, key=lambda lead: lead.share(lead.flags.untrusted))
    assert best.beats is not None
    return (best.beats.double() / best.fs).tolist()


def _marks(leads: Sequence[LeadFindings]) -> Iterator[Mark]:
    yield from (Mark(time, "N") for time in _beats_s(leads))
    for start, stop in runs_s(leads).tolist():
        yield from (Mark(start, "[", remark=RUN), Mark(stop, "]"))
    untrusted = [lead.flags.untrusted.double() / lead.fs for lead in leads]
    edges = torch.cat(untrusted).unique()
    states = np.stack([is_within(edges, spans).numpy() for spans in untrusted], 1)
    for time, state in zip(edges.tolist(), states, strict=True):
        bad = list(itertools.compress(leads, state))
        bits = sum({1 << min(lead.channel, QUALITY_BITS - 1) for lead in bad})
        names = ", ".join(lead.name for lead in bad)
        yield Mark(time, "~", bits, f"{UNTRUSTED}: {names}" if bad else "trusted")
