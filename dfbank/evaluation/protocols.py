"""Run any protocol on any method, by name."""

from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from dfbank.data.databases import qt
from dfbank.data.databases.physionet import record_names
from dfbank.data.databases.sources import shortfall
from dfbank.errors import DfbankError
from dfbank.evaluation.beats import beat_protocol
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.fidelity import fidelity
from dfbank.evaluation.field.conduction import conduction, read_complete_blocks
from dfbank.evaluation.field.episodes import episodes, read_holter_strips
from dfbank.evaluation.field.gain import field
from dfbank.evaluation.field.leads import lead_gains, lead_independence
from dfbank.evaluation.field.long import LongRecord, long_probes, read_long
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.field.probe import Denoise, logged
from dfbank.evaluation.field.strips import Strips
from dfbank.evaluation.field.trust import trust
from dfbank.evaluation.field.truth import truth_probes
from dfbank.evaluation.field.ward import WardWindow, read_ward, ward
from dfbank.evaluation.log import Log
from dfbank.evaluation.measures import alarms, intervals, labels
from dfbank.evaluation.qt import qt_measures
from dfbank.evaluation.stress import stress
from dfbank.evaluation.transfer import change_under_hum, mains, twelve_leads
from dfbank.evaluation.windows import Windows, read_windows

Row = dict[str, float]

# The databases without which a protocol still runs, on fewer strips or with fewer columns.
OPTIONAL_SOURCES = {
    ("field", "test"): ("chapman", "wearable", "cinc2017", "cinc2011"),
    ("field", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "nstdb"),
    ("truth", "test"): ("chapman", "wearable", "cinc2017", "cinc2011", "mitdb", "vfdb"),
    ("truth", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "vfdb"),
    ("trust", "test"): ("chapman", "wearable", "cinc2017", "cinc2011", "vfdb"),
    ("trust", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "vfdb"),
    ("conduction", "test"): ("chapman", "wearable", "cinc2017", "cinc2011", "ludb_test"),
    ("conduction", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017"),
    ("episodes", "test"): ("wearable", "cinc2017", "cinc2011"),
    ("episodes", "validation"): ("chapman", "ptbxl", "cinc2017"),
    ("intervals", "test"): ("wearable", "cinc2017", "cinc2011"),
    ("labels", "test"): ("wearable", "cinc2017", "cinc2011"),
    ("alarms", "test"): ("cinc2015",),
    ("ward", "test"): ("cinc2015",),
    ("leads", "test"): ("chapman", "cinc2011"),
    ("leads", "validation"): ("chapman", "ptbxl"),
}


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
        databases = OPTIONAL_SOURCES.get((protocol, self.part), ())
        return [line for name in databases if (line := shortfall(self.data, name, self.part))]

    def rows(
        self, protocol: str, name: str, method: Candidate, logs: dict[str, Log] | None = None
    ) -> dict[str, Row]:
        """A method's rows by their titles. In ``leads`` and ``beats``, a joint one has a second.

        ``logs`` gets each one's windows, by the same titles.
        """
        logs = {} if logs is None else logs
        rows = {name: self.run(protocol, method, logs.setdefault(name, Log()))}
        if protocol in ("leads", "beats") and method.is_joint:
            log = logs.setdefault(title := f"{name}, joint", Log())
            rows[title] = (
                self._leads(method.clean_leads, log)
                if protocol == "leads"
                else beat_protocol(method.joint_beats, self.data, self.part, True)
            )
        return rows

    def run(self, protocol: str, method: Candidate, log: Log | None = None) -> Row:
        log = log or Log()
        if protocol.startswith("qt"):
            versions = [int(protocol[2:])] if protocol[2:] else [1, 2]
            rows = [qt_measures(method, self.qt_beats[n], log, f"bw{n}") for n in versions]
            return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
        if protocol == "field":
            return field(method.clean, self.material, log)
        if protocol == "truth":
            return logged(truth_probes(method.clean, self.material), log)
        if protocol == "conduction":
            return conduction(method.clean, self.material, self.complete_blocks, log)
        if protocol == "trust":
            return trust(method.enhancing(), self.material)
        if protocol == "long":
            return logged(long_probes(method.clean, self.long_records), log)
        if protocol == "episodes":
            return episodes(method.clean, self.holter_strips, self.material, log)
        if protocol == "ward":
            return ward(method.clean, self.ward_windows, log)
        if protocol == "intervals":
            return intervals(method.measure, self.data, self.material, log)
        if protocol == "labels":
            return labels(method.measure, self.data, self.material)
        if protocol == "alarms":
            return alarms(method.measure, self.data, self.part)
        if protocol == "beats":
            return beat_protocol(method.beats, self.data, self.part)
        if protocol == "leads":
            return self._leads(method.clean, log)
        if protocol == "mains":
            change = change_under_hum(method, self.windows)
            return mains(method, self.windows) | {"change_under_hum_db": change}
        return {"stress": stress, "fidelity": fidelity}[protocol](method, self.windows, log)

    def _leads(self, clean: Denoise, log: Log) -> Row:
        return twelve_leads(clean, self.data, self.windows, log) | self._field_leads(clean)

    def _field_leads(self, clean: Denoise) -> Row:
        needed = ("chapman", "cinc2011") if self.part == "test" else ("chapman",)
        if not all(record_names(self.data, database, self.part) for database in needed):
            return {}
        material = self.material
        if not material.twelve_lead_noise:
            return {}
        return lead_gains(clean, material) | lead_independence(clean, material)
