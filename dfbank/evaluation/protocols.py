"""Run any protocol on any method, by name."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, cast

import numpy as np
from torch import nn

from dfbank.api.denoise import denoise
from dfbank.api.detect_beats import detect_beats
from dfbank.api.enhance import enhance
from dfbank.data.databases import qt
from dfbank.data.databases.physionet import record_names
from dfbank.data.databases.sources import shortfall
from dfbank.errors import DfbankError
from dfbank.evaluation.baselines import BASELINES
from dfbank.evaluation.beats import beat_protocol
from dfbank.evaluation.fidelity import fidelity
from dfbank.evaluation.field.episodes import episodes, read_holter_strips
from dfbank.evaluation.field.gain import field
from dfbank.evaluation.field.leads import lead_gains, lead_independence
from dfbank.evaluation.field.long import LongRecord, long, read_long
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.strips import Strips
from dfbank.evaluation.field.trust import trust
from dfbank.evaluation.field.truth import truth
from dfbank.evaluation.field.ward import WardWindow, read_ward, ward
from dfbank.evaluation.qt import qt_measures
from dfbank.evaluation.stress import stress
from dfbank.evaluation.transfer import change_under_hum, mains, twelve_leads
from dfbank.evaluation.windows import Windows, read_windows
from dfbank.nn.registry import load_denoiser
from dfbank.rates import FS
from dfbank.runtime.devices import Device
from dfbank.runtime.models import check_uncertainty

Row = dict[str, float]

# The databases without which a protocol still runs, on fewer strips or with fewer columns.
OPTIONAL_SOURCES = {
    ("field", "test"): ("chapman", "wearable", "cinc2017", "cinc2011"),
    ("field", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "nstdb"),
    ("truth", "test"): ("chapman", "wearable", "cinc2017", "cinc2011", "mitdb", "vfdb"),
    ("truth", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "vfdb"),
    ("trust", "test"): ("chapman", "wearable", "cinc2017", "cinc2011", "vfdb"),
    ("trust", "validation"): ("chapman", "ptbxl", "mitdb", "cinc2017", "vfdb"),
    ("episodes", "test"): ("wearable", "cinc2017", "cinc2011"),
    ("episodes", "validation"): ("chapman", "ptbxl", "cinc2017"),
    ("ward", "test"): ("cinc2015",),
    ("leads", "test"): ("chapman", "cinc2011"),
    ("leads", "validation"): ("chapman", "ptbxl"),
}


class Candidate:
    """A method, a checkpoint or a baseline, as functions of arrays."""

    def __init__(self, name: str, device: Device = None) -> None:
        self.model = None if name in BASELINES else load_denoiser(name).to(device or "cpu")
        self.clean: Callable[[np.ndarray, float], np.ndarray] = (
            BASELINES[name] if self.model is None else partial(denoise, method=self.model)
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.clean(x, FS)

    @property
    def is_joint(self) -> bool:
        return self.model is not None and self.model.is_joint

    def clean_leads(self, x: np.ndarray, fs: float) -> np.ndarray:
        """``(people, leads, time)``, by a model: jointly if it can."""
        return denoise(x, fs, cast(nn.Module, self.model), joint=self.is_joint)

    def beats(self, x: np.ndarray) -> np.ndarray:
        """By its own beat head, or else by the filter-bank detector on its output."""
        if self.model is not None and self.model.has_beat_head:
            return detect_beats(x, FS, self.model)
        return detect_beats(self(x), FS, "filterbank")

    def joint_beats(self, leads: np.ndarray) -> np.ndarray:
        return detect_beats(leads, FS, cast(nn.Module, self.model), joint=True)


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

    def rows(self, protocol: str, name: str, method: Candidate) -> dict[str, Row]:
        """A method's rows by their titles. In ``leads`` and ``beats``, a joint one has a second."""
        rows = {name: self.run(protocol, method)}
        if protocol == "leads" and method.is_joint:
            rows[f"{name}, joint"] = self._leads(method.clean_leads)
        if protocol == "beats" and method.is_joint:
            rows[f"{name}, joint"] = beat_protocol(method.joint_beats, self.data, self.part, True)
        return rows

    def run(self, protocol: str, method: Candidate) -> Row:
        if protocol.startswith("qt"):
            versions = [int(protocol[2:])] if protocol[2:] else [1, 2]
            rows = [qt_measures(method, self.qt_beats[version]) for version in versions]
            return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
        if protocol == "field":
            return field(method.clean, self.material)
        if protocol == "truth":
            return truth(method.clean, self.material)
        if protocol == "trust":
            check_uncertainty(method.model)
            return trust(partial(enhance, method=cast(nn.Module, method.model)), self.material)
        if protocol == "long":
            return long(method.clean, self.long_records)
        if protocol == "episodes":
            return episodes(method.clean, self.holter_strips, self.material)
        if protocol == "ward":
            return ward(method.clean, self.ward_windows)
        if protocol == "beats":
            return beat_protocol(method.beats, self.data, self.part)
        if protocol == "leads":
            return self._leads(method.clean)
        if protocol == "mains":
            change = change_under_hum(method, self.windows)
            return mains(method, self.windows) | {"change_under_hum_db": change}
        return {"stress": stress, "fidelity": fidelity}[protocol](method, self.windows)

    def _leads(self, clean: Denoise) -> Row:
        return twelve_leads(clean, self.data, self.windows) | self._field_leads(clean)

    def _field_leads(self, clean: Denoise) -> Row:
        needed = ("chapman", "cinc2011") if self.part == "test" else ("chapman",)
        if not all(record_names(self.data, database, self.part) for database in needed):
            return {}
        material = self.material
        if not material.twelve_lead_noise:
            return {}
        return lead_gains(clean, material) | lead_independence(clean, material)
