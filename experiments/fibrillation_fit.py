"""Fit the detector of atrial fibrillation, on no test record. It takes about five minutes.

A small network learns the RR intervals of fibrillation from ``afdb``, against those of other
rhythms there and in ``mitdb`` and ``qtdb``, and against simulated ectopic beats and sinus
arrhythmia. A logistic model then weighs its answer against the signs of P waves.

Get ``afdb``'s annotations with ``wfdb.dl_files``. Copy the .json file to ``dfbank/measurement``.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.special
import torch
import torch.nn.functional as F
import wfdb
from experiment import Experiment

from dfbank.data.databases.physionet import (
    ANNOTATORS,
    BEAT_SYMBOLS,
    read_leads,
    record_names,
    record_path,
)
from dfbank.data.databases.rhythm_marks import (
    FIBRILLATION,
    FLUTTER,
    RhythmMarks,
    read_rhythm_marks,
    strip_rhythm,
)
from dfbank.evaluation.field.material import read_material
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.measures import with_noise
from dfbank.measurement import fibrillation
from dfbank.runtime import engine
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import findings
from dfbank.runtime.models import place_measurer
from dfbank.runtime.sources import as_source
from dfbank.transforms.highpass import remove_wander

# Intervals in seconds, and for each whether it is in fibrillation.
Series = tuple[np.ndarray, np.ndarray]

STEPS, BATCH_INTERVALS = 6000, 4096
# One of afdb's records in so many is held out for validation.
HELD_OUT = 5
# I, II twice, aVF, V1 and V5.
USUAL_LEADS = (0, 1, 1, 5, 6, 10)


def read_series(header: Path, annotator: str, has_rhythms: bool) -> Series:
    """Without flutter, and without the intervals beside ventricular or paced beats."""
    marks = wfdb.rdann(str(header.with_suffix("")), annotator)
    is_beat = np.isin(marks.symbol, BEAT_SYMBOLS)
    times, symbols = marks.sample[is_beat] / marks.fs, np.array(marks.symbol)[is_beat]
    rhythms = (
        read_rhythm_marks(header).at(times[1:]) if has_rhythms else np.full(len(times) - 1, "")
    )
    is_conducted, rr_s = ~np.isin(symbols, list("VEF/fQ")), np.diff(times)
    is_used = is_conducted[1:] & is_conducted[:-1] & (rhythms != FLUTTER)
    is_used &= (rr_s > fibrillation.SHORTEST_S) & (rr_s < fibrillation.LONGEST_S)
    return rr_s[is_used], rhythms[is_used] == FIBRILLATION


def disturbed(rr_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another rhythm's intervals, perhaps with sinus arrhythmia, early beats or blocked ones."""
    count = len(rr_s)
    if rng.random() < 0.35:
        phase = np.cumsum(rng.normal(1, 0.15, count)) / rng.uniform(3, 12) + rng.random()
        rr_s = rr_s * np.exp(rng.uniform(0.02, 0.2) * np.sin(2 * np.pi * phase))
    if rng.random() < 0.4:
        is_early = rng.random(count) < rng.uniform(0.02, 0.3)
        if rng.random() < 0.3:
            is_early = (np.arange(count) % rng.integers(2, 5) == 0) & (rng.random(count) < 0.85)
        coupling = rng.normal(rng.uniform(0.5, 0.85), rng.uniform(0.01, 0.06), count)
        pause = np.where(np.roll(is_early, 1), rng.normal(rng.uniform(1, 1.35), 0.03, count), 1)
        rr_s = rr_s * np.where(is_early, coupling, pause)
    if rng.random() < 0.1:
        rr_s = np.where(
            rng.random(count) < rng.uniform(0.05, 0.4), rr_s * rng.uniform(1.7, 2), rr_s
        )
    return rr_s


def draw(groups: list[list[Series]], count: int, rng: np.random.Generator) -> Series:
    """``count`` intervals, with a detector's faults: jitter, dropped intervals and missed beats."""
    group = groups[rng.integers(len(groups))]
    rr_s, is_af = group[rng.integers(len(group))]
    start, is_kept = rng.integers(len(rr_s) - 2 * count), np.ones(2 * count, bool)
    rr_s, is_af = rr_s[start : start + 2 * count], is_af[start : start + 2 * count]
    rr_s = rr_s if is_af.any() else disturbed(rr_s, rng)
    rr_s = rr_s * np.exp(rng.normal(0.1 * is_af.all(), 0.17))
    rr_s = rr_s + np.diff(rng.normal(0, 0.008 * rng.random() ** 2, 2 * count + 1))
    if rng.random() < 0.3:
        rr_s = np.where(rng.random(2 * count) < 0.03, rr_s + np.roll(rr_s, 1), rr_s)
        is_kept[rng.choice(2 * count, rng.integers(count), replace=False)] = False
    rr_s = rr_s.clip(fibrillation.SHORTEST_S, fibrillation.LONGEST_S)
    return rr_s[is_kept][:count], is_af[is_kept][:count]


def fit_network(afdb: list[Series], others: list[Series]) -> torch.nn.Sequential:
    """Each person counts alike, and fibrillation makes up about two fifths of the examples."""

    def only(series: list[Series], is_af: bool) -> list[Series]:
        parts = [(rr_s[labels == is_af], labels[labels == is_af]) for rr_s, labels in series]
        return [each for each in parts if len(each[0]) > 300]

    fibrillating = only(afdb + others, True)
    groups = [fibrillating, fibrillating, only(afdb, False), only(others, False), afdb]
    rng, _ = np.random.default_rng(0), torch.manual_seed(0)
    network = fibrillation.interval_network()
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=STEPS)
    for _ in range(STEPS):
        count = int(rng.choice([6, 10, 16, 64, 64, 128]))
        batch = [draw(groups, count, rng) for _ in range(min(BATCH_INTERVALS // count, 96))]
        rr_s, is_af = (torch.tensor(np.array(each)) for each in zip(*batch, strict=True))
        odds = network(fibrillation.interval_features(rr_s))[:, 0]
        optimiser.zero_grad()
        F.binary_cross_entropy_with_logits(odds, 0.01 + 0.98 * is_af.float()).backward()
        optimiser.step()
        schedule.step()
    return network


def annotated_series(data: Path) -> tuple[list[Series], list[Series]]:
    """Those of afdb, and those of mitdb and of qtdb's sinus and supraventricular records."""
    afdb = [read_series(each, "qrs", True) for each in sorted((data / "afdb").glob("*.hea"))]
    others = [
        read_series(data / database / f"{name}.hea", ANNOTATORS[database], database == "mitdb")
        for database in ("mitdb", "qtdb")
        for name in record_names(data, database, "train")
        if database == "mitdb" or name.startswith(("sel8", "sel16", "sel17"))
    ]
    return afdb, others


def examples(data: Path) -> Iterator[tuple[np.ndarray, RhythmMarks]]:
    """``(leads, time)`` with their rhythms: strips, and the first minutes of Holter records."""
    rng = np.random.default_rng(0)
    for database in ("chapman", "ptbxl"):
        for number, name in enumerate(record_names(data, database, "train")):
            if rhythm := strip_rhythm(data, database, name):
                leads = remove_wander(read_leads(data, database, name, FIELD_FS), FIELD_FS)
                marks = RhythmMarks(np.zeros(1), [rhythm])
                yield leads[[rng.choice(USUAL_LEADS)]], marks
                if number % 4 == 0:
                    yield leads, marks
    for name in record_names(data, "mitdb", "train"):
        marks = read_rhythm_marks(record_path(data, "mitdb", name))
        minutes = 15 if {FIBRILLATION, "SVTA"} & {*marks.names} else 2
        lead = read_leads(data, "mitdb", name, FIELD_FS)[:1, : minutes * 60 * FIELD_FS]
        yield remove_wander(lead, FIELD_FS), marks


def fit_weights(data: Path) -> np.ndarray:
    """Single leads count both as they are and in validation noise. Fibrillation counts twice."""
    model, device = place_measurer("enhancer", None, torch.device("cpu"))
    operation, found = finding(model, device, "float32", True, ["waves"]), list(examples(data))
    single = [(leads[0], marks) for leads, marks in found if len(leads) == 1]
    noisy = with_noise([lead for lead, _ in single], read_material(data, "validation"))
    found += [(lead[None], marks) for lead, (_, marks) in zip(noisy, single, strict=True)]
    rows = []
    for leads, marks in found:
        (heart,) = findings(
            engine.run(operation, engine.cut(operation, as_source(leads, FIELD_FS)))
        )
        for beats in fibrillation.stretches(heart.time_s, rr_s := heart.conducted_rr_s):
            signs = fibrillation.evidence(rr_s[beats], heart.values["p_evidence"][:, beats])
            rhythms = marks.at(heart.time_s[beats])
            weight = (
                (rhythms != FLUTTER) * (1 + (rhythms == FIBRILLATION)) / len(heart.beats) ** 0.5
            )
            rows.append(np.vstack([np.where(rhythms == FIBRILLATION, 1, -1), weight, signs]))
    table = np.hstack(rows)

    def loss(weights: np.ndarray) -> float:
        odds = fibrillation.log_odds(table[2:], weights)
        return -np.average(scipy.special.log_expit(table[0] * odds), weights=table[1])

    return scipy.optimize.minimize(loss, np.zeros(4)).x.round(2)


def held_out_row(network: torch.nn.Sequential, series: list[Series]) -> list[float]:
    """Sensitivity and positive predictivity by time, in percent, from the intervals alone."""
    seconds = np.zeros(3)
    for rr_s, is_af in series:
        odds = network(fibrillation.interval_features(torch.tensor(rr_s)))[0].detach().numpy()
        is_found = fibrillation.most_likely_states(odds)
        seconds += rr_s[is_found & is_af].sum(), rr_s[is_af].sum(), rr_s[is_found].sum()
    return (100 * seconds[0] / seconds[1:]).tolist()


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    afdb, others = annotated_series(experiment.data)
    network = fit_network([each for n, each in enumerate(afdb) if n % HELD_OUT], others)
    state = {name: x.double().numpy().round(3).tolist() for name, x in network.state_dict().items()}
    fibrillation.fitted()[0].load_state_dict({name: torch.tensor(x) for name, x in state.items()})
    with torch.no_grad():
        fitted = {"weights": fit_weights(experiment.data).tolist(), "network": state}
    text = json.dumps(fitted, separators=(",", ":"))
    (experiment.out / fibrillation.WEIGHTS_FILE).write_text(text + "\n")
    rows = [held_out_row(network, afdb[::HELD_OUT])]
    experiment.table("afdb's held-out records, by the intervals alone", ["Se, %", "+P, %"], rows, 1)


if __name__ == "__main__":
    main()
