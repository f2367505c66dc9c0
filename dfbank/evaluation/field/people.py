"""The clean ECGs of the field benchmark: resting twelve-lead ECGs, and their quiet leads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dfbank.beats.epochs import around_beats
from dfbank.data.databases.physionet import read_leads, record_names, record_path
from dfbank.data.databases.rhythm_marks import SNOMED_CODES
from dfbank.data.databases.split import Part
from dfbank.errors import DfbankError
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips, frozen_beats
from dfbank.transforms.highpass import remove_wander

LEAD_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LEAST_BEATS = 6
QUIET_DB = -20


@dataclass(frozen=True)
class Person:
    """Twelve high-passed leads, with the beats of each and the one list that stands for all."""

    source: str
    leads: np.ndarray
    lead_beats: list[np.ndarray]
    beats: np.ndarray
    scatter_db: np.ndarray
    has_atrial_waves: bool


def read_people(data: Path, database: str, part: Part) -> Iterator[Person]:
    """Everyone in one part of a database who has enough beats and no flat lead."""
    for name in record_names(data, database, part):
        leads = read_leads(data, database, name, FIELD_FS)
        if leads.shape != (len(LEAD_NAMES), STRIP):
            raise DfbankError(f"{database}/{name} is not the whole record: download it again")
        leads = remove_wander(leads, FIELD_FS)
        lead_beats = frozen_beats(leads)
        beats = sorted(lead_beats, key=len)[len(leads) // 2]
        if len(beats) >= LEAST_BEATS and leads.std(-1).all():
            header = record_path(data, database, name).read_text(errors="replace")
            is_atrial = any(code in header for code in SNOMED_CODES.values())
            scatter = scatter_db(leads, beats)
            yield Person(f"{database}/{name}", leads, lead_beats, beats, scatter, is_atrial)


def scatter_db(leads: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """How far each lead's typical beat lies from its median beat, against the lead's power.

    The 60 ms either side of the beat are left out, as a QRS jitters.
    """
    cycles = np.delete(around_beats(leads, beats, -75, 175), np.s_[45:105], axis=-1)
    powers = np.square(cycles - np.median(cycles, axis=1, keepdims=True)).mean(-1)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.median(powers, axis=1) / leads.var(-1))


def quiet_leads(people: Sequence[Person]) -> Strips:
    """One quiet lead of everyone who has one. Each person's search starts one lead further on."""
    chosen = []
    for turn, person in enumerate(people):
        if len(quiet := np.flatnonzero(person.scatter_db < QUIET_DB)):
            chosen.append((person, quiet[np.argmin((quiet - turn) % len(LEAD_NAMES))]))
    return _strips(chosen)


def atrial_leads(people: Sequence[Person]) -> Strips:
    """V1 of everyone in atrial fibrillation or flutter, quiet or not."""
    return _strips([(each, LEAD_NAMES.index("V1")) for each in people if each.has_atrial_waves])


def quietest_people(people: Sequence[Person], count: int) -> Strips:
    """All twelve leads of those whose median lead is quietest."""
    chosen = sorted(people, key=lambda person: float(np.median(person.scatter_db)))[:count]
    return Strips(
        np.array([person.leads for person in chosen]),
        [person.source for person in chosen],
        [person.beats for person in chosen],
    )


def _strips(chosen: Sequence[tuple[Person, int]]) -> Strips:
    return Strips(
        np.array([person.leads[lead] for person, lead in chosen]),
        [f"{person.source} {LEAD_NAMES[lead]}" for person, lead in chosen],
        [person.beats for person, _ in chosen],
    )
