"""One set of findings for a method and a heart: beats, labels, ventricular runs, pauses and trust.

``enhance``, ``analyse``, ``heart_rate``, ``measure``, the annotations and the report all read it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from dfbank.measurement.classes import LABELS
from dfbank.measurement.fibrillation import credible, find_fibrillation
from dfbank.measurement.pauses import TENTH_S, Outline, find_pauses
from dfbank.quality.rows import SpanList, no_spans, split_rows
from dfbank.quality.runs import SUSTAINED_S, agreeing_with_labels, beat_runs, in_most_leads, lasting
from dfbank.quality.spans import common, is_broken, is_within, merge_spans, without
from dfbank.runtime.collectors import OutlineList, SecondList, by_track, output_spans
from dfbank.runtime.engine import Result
from dfbank.runtime.flags import FlagCollector, QualityFlags
from dfbank.runtime.heartbeats import BeatList, Values

# Fibrillation has no beats to list, so an interval this long in a run is no RR interval.
LONGEST_RR_IN_RUN_S = 2.0


@dataclass
class Findings:
    """What a method found in the leads of one heart. Spans are ``(spans, 2)`` in samples.

    Attributes:
        beats: the R peaks.
        values: what else is known of each beat, by name, as ``heartbeats.py`` works it out.
        leads: each lead's flags. Its runs are the heart's, less where it is missing or flat.
        runs: the ventricular runs.
        has_flags: whether the method says where it is unsure and where it sees a run.
        quality: ``(leads, seconds)`` by the noise alert, if that was asked for.
        outlines: each lead's, if the waves were asked for. Only then are there pauses.
        fibrillation_s: the episodes of atrial fibrillation in seconds, which need the waves too.
    """

    fs: float
    length: int
    beats: Tensor
    values: Values
    leads: list[QualityFlags]
    has_flags: bool
    runs: Tensor
    quality: Tensor | None = None
    outlines: list[Outline] = field(default_factory=list)
    fibrillation_s: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @cached_property
    def time_s(self) -> np.ndarray:
        """Each R peak, to a fraction of a sample if the method can tell."""
        return self.values.get("peaks", self.beats.numpy()).clip(0, self.length - 1) / self.fs

    @cached_property
    def labels(self) -> np.ndarray | None:
        """Each beat's N, S, V or Q, if the method has a label head."""
        return np.array(LABELS)[self.values["labels"]] if "labels" in self.values else None

    @cached_property
    def untrusted(self) -> Tensor:
        """Where no lead can be trusted."""
        return common([lead.untrusted for lead in self.leads])

    @cached_property
    def trusted_beats(self) -> np.ndarray:
        """``(leads, beats)``: whether each beat can be trusted in each lead."""
        return np.array([~is_within(self.beats, lead.untrusted).numpy() for lead in self.leads])

    @cached_property
    def unreadable(self) -> Tensor:
        """Where beats may have been missed. A clipped tip does not hide a beat."""
        return self.flagged_in_all("noise", "flat", "missing")

    def untrusted_by_reason(self) -> dict[str, Tensor]:
        """``untrusted``, divided up by what is wrong with the best lead at each moment."""
        missing, absent = self.flagged_in_all("missing"), self.flagged_in_all("missing", "flat")
        return {
            "clipped": without(self.untrusted, self.unreadable),
            "noise": without(self.unreadable, absent),
            "flat": without(absent, missing),
            "missing": missing,
        }

    @cached_property
    def rr_s(self) -> np.ndarray:
        """The time since the previous beat, or NaN where another may lie between."""
        rr_s = np.diff(self.time_s, prepend=np.nan)
        # The papers' detector has always given an interval across a flat line.
        gaps = self.unreadable if self.has_flags else self.flagged_in_all("missing")
        is_hidden = is_broken(self.beats, self.runs).numpy() & (rr_s[1:] > LONGEST_RR_IN_RUN_S)
        rr_s[1:][is_broken(self.beats, gaps).numpy() | is_hidden] = np.nan
        return rr_s

    @cached_property
    def conducted_rr_s(self) -> np.ndarray:
        """``rr_s`` where neither of its beats is ventricular or paced."""
        assert self.labels is not None
        is_conducted = np.isin(self.labels, ("N", "S"))
        return np.where(is_conducted & np.r_[False, is_conducted][:-1], self.rr_s, np.nan)

    @cached_property
    def pauses_s(self) -> np.ndarray:
        """``(pauses, 2)`` starts and ends in seconds."""
        tenths = (torch.arange(len(self.outlines[0].low), dtype=torch.float64) + 0.5) * TENTH_S
        tenths, outlines = tenths * self.fs, []
        for outline, lead in zip(self.outlines, self.leads, strict=True):
            is_absent = is_within(tenths, _flagged(lead, "missing", "flat")).numpy()
            outlines.append(outline._replace(low=np.where(is_absent, np.nan, outline.low)))
        is_unsure, is_run = (is_within(tenths, x).numpy() for x in (self.untrusted, self.runs))
        is_trusted = np.asarray(self.trusted_beats.any(0))
        return find_pauses(
            self.time_s, is_trusted, outlines, ~is_unsure, is_run, self.length / self.fs
        )

    def flagged_in_all(self, *reasons: str) -> Tensor:
        """Where every lead is flagged for one of these reasons."""
        return common([_flagged(lead, *reasons) for lead in self.leads])


def findings(results: Iterable[Result]) -> Iterator[Findings]:
    """Each heart's, from the engine's results for one source and ``finding``."""
    for collector in by_track(results, FindingsCollector):
        yield from collector.hearts()


class FindingsCollector:
    """Collects a track's chunks, and then works out each of its hearts' ``Findings``."""

    def add(self, result: Result) -> None:
        outputs = result.outputs
        if not result.chunk.first:
            self._source = source = result.track.source
            self._beats, self._flags, self._runs = BeatList(), FlagCollector(source.fs), SpanList()
            self._quality = SecondList("quality") if "quality" in outputs else None
            self._outlines = OutlineList(source.fs) if "waves" in outputs else None
        for collector in (self._beats, self._flags, self._quality, self._outlines):
            if collector is not None:
                collector.add(result)
        if "labelled_run" in outputs:
            self._runs.add(output_spans(result, "labelled_run"))

    def hearts(self) -> Iterator[Findings]:
        flags, count, source = self._flags.spans(), self._beats.hearts, self._source
        quality, leads = self._quality.values() if self._quality else None, len(flags) // count
        parts = self._beats.beats(), self._beats.values(), split_rows(self._runs.spans(), count)
        has_flags, no_runs = self._flags.has_flags, no_spans()
        for number, (beats, values, labelled_runs) in enumerate(zip(*parts, strict=True)):
            rows = range(number * leads, (number + 1) * leads)
            own = flags[rows.start : rows.stop]
            found = Findings(source.fs, source.length, beats, values, own, has_flags, no_runs)
            if quality is not None:
                found.quality = quality[rows.start : rows.stop]
            if self._outlines:
                found.outlines = list(map(self._outlines.of_row, rows))
            found = _with_runs(found, labelled_runs)
            yield _with_fibrillation(found) if self._outlines else found


def _with_runs(found: Findings, labelled_runs: Tensor) -> Findings:
    """Join all evidence of ventricular runs, and make them agree with the beats' labels.

    The evidence is the network's own run head in most leads, the label head's, and V beats in a
    row. Where the network sees a run in a lead and there is none, that lead is not trusted.
    """
    spans = []
    if any(len(lead.ventricular_runs) for lead in found.leads):
        absences = [_flagged(lead, "missing", "flat") for lead in found.leads]
        seen = in_most_leads([lead.ventricular_runs for lead in found.leads], absences)
        if found.labels is not None:  # then the label head decides on the short ones
            seen = seen[seen.diff()[:, 0] >= SUSTAINED_S * found.fs]
            found = _labelled_v(found, seen)
        spans.append(seen)
    if len(labelled_runs):
        absent = found.flagged_in_all("missing", "flat")
        spans.append(without(lasting(labelled_runs, found.fs), absent))
    if (labels := found.labels) is not None and (labels == "V").any():
        is_ventricular = found.trusted_beats.any(0) & (labels == "V")
        spans.append(beat_runs(found.beats.numpy(), is_ventricular, found.fs))
    if not spans:
        return found
    runs = merge_spans(torch.cat(spans))
    if labels is not None:
        is_narrow = torch.from_numpy(np.isin(labels, ("N", "S")))
        runs = agreeing_with_labels(runs, found.beats, is_narrow, found.fs)
    leads = []
    for lead in found.leads:
        noise = merge_spans(
            torch.cat([lead.flagged["noise"], without(lead.ventricular_runs, runs)])
        )
        untrusted = merge_spans(torch.cat([lead.untrusted, noise]))
        own = without(runs, _flagged(lead, "missing", "flat"))
        leads.append(QualityFlags(lead.flagged | {"noise": noise}, untrusted, lead.fallback, own))
    return replace(found, leads=leads, runs=runs)


def _with_fibrillation(found: Findings) -> Findings:
    """With its episodes, in which no beat has a P wave, is premature, or is fit for variability."""
    values, duration_s = found.values, found.length / found.fs
    episodes = find_fibrillation(
        found.time_s, found.conducted_rr_s, values["p_evidence"], duration_s
    )
    if not len(episodes):
        return found
    readable = without(torch.tensor([[0, found.length]]), torch.cat([found.unreadable, found.runs]))
    episodes = credible(episodes, readable.numpy() / found.fs, duration_s)
    spans = without(torch.from_numpy(episodes), found.runs.double() / found.fs)
    is_in = is_within(torch.from_numpy(found.time_s), spans).numpy()
    boundaries = values["boundaries"].copy()
    boundaries[:2, is_in] = np.nan
    corrected = {
        "labels": np.where(is_in & (found.labels == "S"), LABELS.index("N"), values["labels"]),
        "is_normal": values["is_normal"] & ~is_in,
        "pr_ms": np.where(is_in, np.nan, values["pr_ms"]),
        "boundaries": boundaries,
    }
    return replace(found, values=values | corrected, fibrillation_s=spans.numpy())


def _labelled_v(found: Findings, runs: Tensor) -> Findings:
    """With V in place of N and S in these runs."""
    assert found.labels is not None
    values = found.values
    is_wrong = is_within(found.beats, runs).numpy() & np.isin(found.labels, ("N", "S"))
    corrected = {
        "labels": np.where(is_wrong, LABELS.index("V"), values["labels"]),
        "ventricular": np.where(is_wrong, 1 - values["ventricular"], values["ventricular"]),
        "is_normal": values["is_normal"] & ~is_wrong,
    }
    return replace(found, values=values | corrected)


def _flagged(lead: QualityFlags, *reasons: str) -> Tensor:
    return merge_spans(torch.cat([lead.flagged[reason] for reason in reasons]))
