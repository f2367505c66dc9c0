"""The protocols by name, and the data that they run on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from dfbank.data.databases import qt
from dfbank.data.databases.physionet import read_noise, record_names
from dfbank.data.databases.sources import shortfall
from dfbank.errors import DfbankError
from dfbank.evaluation.beats import beat_protocol
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.fidelity import fidelity
from dfbank.evaluation.field import gain
from dfbank.evaluation.field.conduction import conduction, read_complete_blocks
from dfbank.evaluation.field.episodes import episodes, read_holter_strips
from dfbank.evaluation.field.leads import lead_gains, lead_independence
from dfbank.evaluation.field.live import live
from dfbank.evaluation.field.long import LongRecord, long, read_long
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.strips import Strips
from dfbank.evaluation.field.trust import trust
from dfbank.evaluation.field.truth import truth
from dfbank.evaluation.field.ward import WardWindow, read_ward, ward
from dfbank.evaluation.measures import alarms, intervals, labels
from dfbank.evaluation.qt import qt_measures
from dfbank.evaluation.rhythm import rhythm
from dfbank.evaluation.scores import Figures, Scores
from dfbank.evaluation.stress import stress
from dfbank.evaluation.transfer import change_under_hum, mains, twelve_leads
from dfbank.evaluation.windows import Windows, read_windows
from dfbank.nn.adapter import leads_needed


class Bench:
    """The protocols on one part of the data, which is read when it is first needed."""

    def __init__(self, data: Path, part: Literal["validation", "test"]) -> None:
        self.data = data
        self.part = part

    @cached_property
    def windows(self) -> Windows:
        return read_windows(self.data, self.part)

    @cached_property
    def material(self) -> Material:
        return read_material(self.data, self.part)

    @cached_property
    def noise_records(self) -> dict[str, np.ndarray]:
        return read_noise(self.data, self.part)

    @cached_property
    def long_records(self) -> list[LongRecord]:
        return read_long(self.data, self.part)

    @cached_property
    def holter_strips(self) -> Strips:
        return read_holter_strips(self.data, self.part)

    @cached_property
    def complete_blocks(self) -> Strips:
        """The only real ones are all for testing."""
        return read_complete_blocks(self.data) if self.part == "test" else Strips.of([])

    @cached_property
    def ward_windows(self) -> list[WardWindow]:
        return read_ward(self.data, self.part)

    @cached_property
    def qt_beats(self) -> dict[int, qt.NoisyBeats]:
        if self.part != "test":
            raise DfbankError(
                "the QT protocol has only test beats; `dfbank train` validates on its own"
            )
        return qt.read_test(self.data)

    def shortfalls(self, protocol: str) -> list[str]:
        """A line for each source that a protocol skips or has only in part, with its remedy."""
        databases = PROTOCOLS[protocol].optional.get(self.part, ())
        lines = (shortfall(self.data, name, self.part) for name in databases)
        return [f"{protocol}: {line}" for line in lines if line]

    def scores(self, protocol: str, name: str, method: Candidate) -> dict[str, Scores]:
        """A method's scores by its name, and its joint ones if it and the protocol have such."""
        jointly = PROTOCOLS[protocol].jointly
        if jointly is not None and leads_needed(method.model) > 1:
            return {name: jointly(self, method)}
        found = {name: self.run(protocol, method)}
        if jointly is not None and method.is_joint:
            found[f"{name}, joint"] = jointly(self, method)
        return found

    def run(self, protocol: str, method: Candidate) -> Scores:
        return PROTOCOLS[protocol].run(self, method)


@dataclass(frozen=True)
class Protocol:
    """One benchmark. ``catalogue.PROTOCOLS`` has its title.

    Attributes:
        run: gives a method's rows.
        optional: for each part, the databases without which it runs on fewer strips or measures.
        jointly: gives the rows of a method that takes several leads together.
        needs_uncertainty: whether only an enhancer that estimates its own error can take part.
        needs_heads: whether it must also be one that can measure.
    """

    run: Callable[[Bench, Candidate], Scores]
    optional: dict[str, tuple[str, ...]] = field(default_factory=dict)
    jointly: Callable[[Bench, Candidate], Scores] | None = None
    needs_uncertainty: bool = False
    needs_heads: bool = False


def _leads(bench: Bench, clean: Denoise) -> Scores:
    scores = twelve_leads(clean, bench.data, bench.windows)
    needed = ("chapman", "cinc2011") if bench.part == "test" else ("chapman",)
    has_noise = all(record_names(bench.data, database, bench.part) for database in needed)
    if has_noise and (material := bench.material).twelve_lead_noise:
        scores.add_totals(lead_gains(clean, material) | lead_independence(clean, material))
    return scores


def _mains(bench: Bench, method: Candidate) -> Scores:
    change = change_under_hum(method, bench.windows)
    return _totals(mains(method, bench.windows) | {"change_under_hum_db": change})


def _totals(figures: Figures) -> Scores:
    return Scores().add_totals(figures)


_NOISES = ("wearable", "cinc2017", "cinc2011")
_TEST, _VALIDATION = ("chapman", *_NOISES), ("chapman", "ptbxl", "mitdb", "cinc2017")

PROTOCOLS = {
    "field": Protocol(
        lambda bench, method: gain.field(method.clean, bench.material),
        {"test": _TEST, "validation": (*_VALIDATION, "nstdb")},
    ),
    "truth": Protocol(
        lambda bench, method: truth(method.clean, bench.material),
        {"test": (*_TEST, "mitdb", "vfdb"), "validation": (*_VALIDATION, "vfdb")},
    ),
    "conduction": Protocol(
        lambda bench, method: conduction(method.clean, bench.material, bench.complete_blocks),
        {"test": (*_TEST, "ludb_test"), "validation": _VALIDATION},
    ),
    "live": Protocol(
        lambda bench, method: live(method.streamed, bench.material, bench.noise_records),
        {"test": _TEST, "validation": _VALIDATION},
    ),
    "trust": Protocol(
        lambda bench, method: _totals(trust(method.enhancing(), bench.material)),
        {"test": (*_TEST, "vfdb"), "validation": (*_VALIDATION, "vfdb")},
        needs_uncertainty=True,
    ),
    "long": Protocol(lambda bench, method: long(method.clean, bench.long_records)),
    "episodes": Protocol(
        lambda bench, method: episodes(method.clean, bench.holter_strips, bench.material),
        {"test": _NOISES, "validation": ("chapman", "ptbxl", "cinc2017")},
    ),
    "ward": Protocol(
        lambda bench, method: ward(method.clean, bench.ward_windows), {"test": ("cinc2015",)}
    ),
    "stress": Protocol(lambda bench, method: stress(method, bench.windows)),
    "fidelity": Protocol(lambda bench, method: fidelity(method, bench.windows)),
    "beats": Protocol(
        lambda bench, method: _totals(beat_protocol(method.beats, bench.data, bench.part)),
        jointly=lambda bench, method: _totals(
            beat_protocol(method.joint_beats, bench.data, bench.part, both_leads=True)
        ),
    ),
    "intervals": Protocol(
        lambda bench, method: intervals(method.measure, bench.data, bench.material),
        {"test": _NOISES},
        needs_uncertainty=True,
        needs_heads=True,
    ),
    "labels": Protocol(
        lambda bench, method: _totals(labels(method.measure, bench.data, bench.material)),
        {"test": _NOISES},
        needs_uncertainty=True,
        needs_heads=True,
    ),
    "rhythm": Protocol(
        lambda bench, method: _totals(rhythm(method.measure, bench.data, bench.material)),
        {"test": _TEST, "validation": _VALIDATION},
        needs_uncertainty=True,
        needs_heads=True,
    ),
    "alarms": Protocol(
        lambda bench, method: _totals(alarms(method.measure, bench.data, bench.part)),
        {"test": ("cinc2015",)},
        needs_uncertainty=True,
        needs_heads=True,
    ),
    "leads": Protocol(
        lambda bench, method: _leads(bench, method.clean),
        {"test": ("chapman", "cinc2011"), "validation": ("chapman", "ptbxl")},
        jointly=lambda bench, method: _leads(bench, method.clean_leads),
    ),
    "mains": Protocol(_mains),
    "qt": Protocol(lambda bench, method: qt_measures(method, bench.qt_beats[1], bench.qt_beats[2])),
    "qt1": Protocol(lambda bench, method: qt_measures(method, bench.qt_beats[1])),
    "qt2": Protocol(lambda bench, method: qt_measures(method, bench.qt_beats[2], first=2)),
}
