"""The hearts and the noise that training draws from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from dfbank.datasets.physionet import (
    ANNOTATORS,
    read_leads,
    read_record,
    read_ventricular_episodes,
    record_names,
)
from dfbank.errors import DfbankError
from dfbank.rates import FS
from dfbank.training.examples.cycles import Cycles, cut_cycles
from dfbank.training.examples.harvest import harvest, join_noise
from dfbank.training.examples.labels import label_beats

ECTOPIC_SPAN = (-54, 180)
SHORTEST_EPISODE = round(4 * FS)
HARVEST_SPAN = round(10 * FS)
LEAST_HARVEST = round(60 * FS)
# A lead with more noise than this is no target for a run or a pause.
ONSET_LIMIT_DB = -12.0

Records = dict[str, dict[str, list[Cycles]]]
Episode = tuple[str, np.ndarray]


@dataclass(frozen=True)
class Corpus:
    """What examples are made of.

    Attributes:
        records: hearts, by database and record.
        noise: ``(2, time)`` recorded noise by kind: NSTDB's three, and any that was harvested.
        episodes: for each person who has them, ventricular rhythms as a label and its leads.
        events: pieces of real recordings in which a ventricular run or a pause begins.
    """

    records: Records
    noise: dict[str, np.ndarray]
    episodes: dict[str, list[Episode]] = field(default_factory=dict)
    events: list[Cycles] = field(default_factory=list)

    @cached_property
    def people(self) -> dict[str, list[list[Cycles]]]:
        return {database: list(named.values()) for database, named in self.records.items()}

    @cached_property
    def irregular(self) -> list[Cycles]:
        """Pieces in atrial fibrillation or the like, at most three of a person."""
        everyone = (pieces for people in self.people.values() for pieces in people)
        found = ([each for each in pieces if each.is_irregular] for pieces in everyone)
        return [piece for pieces in found for piece in pieces[:: len(pieces) // 3 + 1]]

    @cached_property
    def onsets(self) -> list[Cycles]:
        """The ``events``, and up to four of each MIT-BIH person's pieces with a ventricular run."""
        found = (
            [each for each in pieces if each.run.any() and each.stray_db.min() < ONSET_LIMIT_DB]
            for pieces in self.people.get("mitdb", [])
        )
        return self.events + [
            piece for pieces in found for piece in pieces[:: len(pieces) // 4 + 1]
        ]

    @cached_property
    def ectopics(self) -> list[np.ndarray]:
        """Ventricular beats to graft onto other hearts. Only MIT-BIH labels them."""
        return [beat for pieces in self.people.get("mitdb", []) for beat in _ectopics(pieces)]


def read_records(data: Path, databases: Iterable[str]) -> Records:
    """The training part of the split, from whichever of the databases the folder holds."""
    records = {}
    for database in databases:
        found = {
            name: _read(data, database, name) for name in record_names(data, database, "train")
        }
        if usable := {name: pieces for name, pieces in found.items() if pieces}:
            records[database] = usable
    if not records:
        raise DfbankError(f"{data} holds no training record: run `dfbank data {data}`")
    return records


def read_episodes(data: Path) -> dict[str, list[Episode]]:
    """Ventricular tachycardia, flutter and fibrillation from ``vfdb``'s training records."""
    people = {}
    for name in record_names(data, "vfdb", "train"):
        episodes = [
            (label, leads.astype(np.float32))
            for label, leads in read_ventricular_episodes(data, name)
            if leads.shape[-1] >= SHORTEST_EPISODE
        ]
        if episodes:
            people[name] = episodes
    return people


def harvest_noise(
    data: Path, records: Records, ward: Iterable[Cycles] = ()
) -> dict[str, np.ndarray]:
    """Noise from the handheld training records, the noisy leads among ``records``, and ``ward``."""
    handheld = (
        piece
        for name in record_names(data, "cinc2017", "train")
        for piece in unlabelled_cycles(read_leads(data, "cinc2017", name))
    )
    clinic = (piece for named in records.values() for each in named.values() for piece in each[::4])
    found = {"handheld": harvest(handheld), "clinic": harvest(clinic), "ward": harvest(ward)}
    return {
        kind: join_noise(stretches)
        for kind, stretches in found.items()
        if sum(map(len, stretches)) >= LEAST_HARVEST
    }


def unlabelled_cycles(leads: np.ndarray) -> Iterator[Cycles]:
    """Ten seconds at a time, so that a burst of noise spoils the beats of no more than that."""
    for start in range(0, leads.shape[-1] - HARVEST_SPAN + 1, HARVEST_SPAN):
        yield from cut_cycles(label_beats(leads[:, start : start + HARVEST_SPAN]))


def _read(data: Path, database: str, name: str) -> list[Cycles]:
    if database in ANNOTATORS:
        return cut_cycles(read_record(data, database, name))
    return cut_cycles(label_beats(read_leads(data, database, name)))


def _ectopics(pieces: list[Cycles], most: int = 40) -> list[np.ndarray]:
    """Ventricular beats with no other QRS in their span; capped so that no record dominates."""
    before, after = ECTOPIC_SPAN
    found = []
    for piece in pieces:
        has_room = (np.diff(piece.beats, append=0) > after + 40) & (piece.beats > -before)
        beats = piece.beats[(piece.symbols == "V") & has_room]
        found += [piece.leads[:2, t + before : t + after] for t in beats]
    return found[:: len(found) // most + 1]
