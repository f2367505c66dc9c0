"""The clean ECGs and the noise that training draws from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dfbank.data.corpus.cycles import Cycles
from dfbank.data.variations.ventricular import ECTOPIC_SPAN, RecordedRhythm

# A lead with more noise than this is no target for a run or a pause.
ONSET_LIMIT_DB = -12.0

Records = dict[str, dict[str, list[Cycles]]]


@dataclass(frozen=True)
class Corpus:
    """What examples are made of.

    Attributes:
        records: clean ECGs, by database and record.
        noise: ``(2, time)`` recorded noise by kind: NSTDB's three, and any that was extracted.
        rhythms: for each person who has them, ventricular rhythms.
        events: by record, pieces of real recordings in which a ventricular run or a pause begins.
    """

    records: Records
    noise: dict[str, np.ndarray]
    rhythms: dict[str, list[RecordedRhythm]] = field(default_factory=dict)
    events: dict[str, Cycles] = field(default_factory=dict)

    @cached_property
    def people(self) -> dict[str, list[list[Cycles]]]:
        return {database: list(named.values()) for database, named in self.records.items()}

    @cached_property
    def with_free_atria(self) -> list[Cycles]:
        """Pieces in atrial fibrillation, complete block or the like, at most three of a person."""
        everyone = (pieces for people in self.people.values() for pieces in people)
        found = ([each for each in pieces if each.has_free_atria] for pieces in everyone)
        return [piece for pieces in found for piece in pieces[:: len(pieces) // 3 + 1]]

    @cached_property
    def onsets(self) -> list[Cycles]:
        """The ``events``, and up to four of each MIT-BIH person's pieces with a ventricular run."""
        found = (
            [each for each in pieces if each.run.any() and each.noise_db.min() < ONSET_LIMIT_DB]
            for pieces in self.people.get("mitdb", [])
        )
        return [*self.events.values()] + [
            piece for pieces in found for piece in pieces[:: len(pieces) // 4 + 1]
        ]

    @cached_property
    def ectopics(self) -> list[np.ndarray]:
        """Ventricular beats to graft onto other ECGs. Only MIT-BIH labels them."""
        return [beat for pieces in self.people.get("mitdb", []) for beat in _ectopics(pieces)]


def _ectopics(pieces: list[Cycles], most: int = 40) -> list[np.ndarray]:
    """Ventricular beats with no other QRS in their span; capped so that no record dominates."""
    before, after = ECTOPIC_SPAN
    found = []
    for piece in pieces:
        has_room = (np.diff(piece.beats, append=0) > after + 40) & (piece.beats > -before)
        beats = piece.beats[(piece.symbols == "V") & has_room]
        found += [piece.leads[:2, t + before : t + after] for t in beats]
    return found[:: len(found) // most + 1]
