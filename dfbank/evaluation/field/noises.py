"""The field benchmark's banks of noise, and their like from validation records."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.signal

from dfbank.data.corpus.residue import fitted_ecg, follows_beats
from dfbank.data.databases.physionet import (
    read_leads,
    read_noise,
    read_record,
    record_names,
    resample,
)
from dfbank.data.databases.split import Part
from dfbank.evaluation.field.people import LEAD_NAMES, Person
from dfbank.evaluation.field.residue import (
    is_steady,
    is_strong,
    residue,
    strong_residues,
)
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips, cut_strips
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

NOISIEST_LEADS = 4
DEVICE_HIGHPASS_HZ = (1.0, 3.0, 7.0)


def recorded_noise(data: Path, database: str, part: Part) -> Strips:
    """``(strips, leads, time)``: the strong residues of one part of a database."""
    return Strips.of(
        [
            (f"{database}/{name}", noise)
            for name in record_names(data, database, part)
            for noise in strong_residues(cut_strips(read_leads(data, database, name, FIELD_FS)))
        ]
    )


def noisiest_leads(bank: Strips) -> Strips:
    """A bank as single leads: up to four of each strip, the strongest first."""
    return Strips.of(
        [
            (source, leads[lead])
            for source, leads in zip(bank.sources, bank.samples, strict=True)
            for lead in np.argsort(-leads.var(-1))[:NOISIEST_LEADS]
        ]
    )


def resting_noise(people: Sequence[Person]) -> tuple[Strips, Strips]:
    """The residues of people's noisy leads, and all twelve of those who have such a lead.

    Few resting ECGs are noisy as a whole, so each lead is judged alone. Atrial waves would pass
    for noise, so nobody who has them is used.
    """
    single, twelve = [], []
    for person in people:
        if person.has_atrial_waves or (noise := residue(person.leads, person.lead_beats)) is None:
            continue
        noisy = [
            (f"{person.source} {name}", rest)
            for name, lead, rest in zip(LEAD_NAMES, person.leads, noise, strict=True)
            if is_strong(lead, rest) and not follows_beats(rest, person.beats)
        ]
        single += sorted(noisy, key=lambda each: -each[1].var())[:NOISIEST_LEADS]
        if noisy:
            twelve.append((person.source, noise))
    return Strips.of(single), Strips.of(twelve)


def holter_noise(data: Path) -> Strips:
    """The strong residues of validation MIT-BIH leads, where every beat is marked normal."""
    found = []
    for name in record_names(data, "mitdb", "validation"):
        record = read_record(data, "mitdb", name)
        strips = cut_strips(remove_wander(resample(record.leads, FS, FIELD_FS), FIELD_FS))
        places, lags = np.divmod(np.round(record.beats * FIELD_FS / FS).astype(int), STRIP)
        for place, leads in enumerate(strips):
            beats = lags[places == place]
            if np.all(record.symbols[places == place] == "N") and is_steady(beats):
                found += [
                    (f"mitdb/{name}", remove_wander(rest, FIELD_FS))
                    for lead in leads
                    if is_strong(lead, rest := lead - fitted_ecg(lead, beats, FIELD_FS))
                    and not follows_beats(rest, beats)
                ]
    return Strips.of(found)


def filtered_motion(data: Path) -> Strips:
    """NSTDB's validation electrode motion, behind the causal high-passes that wearables have."""
    motion = resample(read_noise(data, "validation")["em"], FS, FIELD_FS)
    found = []
    for hertz in DEVICE_HIGHPASS_HZ:
        device = scipy.signal.butter(2, hertz, "highpass", fs=FIELD_FS, output="sos")
        strips = cut_strips(scipy.signal.sosfilt(device, motion - motion[:, :1]))
        source = f"nstdb/em above {hertz:g} Hz"
        found += [(source, lead) for leads in remove_wander(strips, FIELD_FS) for lead in leads]
    return Strips.of(found)
