"""The ``conduction`` protocol: P waves that are not where the QRS says they should be.

Spans are in samples at 500 Hz. A P wave's place is that of the beat that it would have led to.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import torch
from numpy.random import Generator

from dfbank.beats.epochs import around_beats
from dfbank.data.databases.physionet import read_leads
from dfbank.data.databases.split import COMPLETE_BLOCKS
from dfbank.data.draws import closed
from dfbank.data.variations.strip import add_at
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.people import LEAD_NAMES
from dfbank.evaluation.field.probe import Denoise, Probe, scored
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips, frozen_beats
from dfbank.evaluation.metrics import share_kept
from dfbank.evaluation.scores import Scores
from dfbank.functional import add_noise
from dfbank.quality.resolution import resolution
from dfbank.transforms.highpass import remove_wander

KINDS = ("complete_block", "changing_pr", "lone_p")
LEVELS_DB = {"quiet": np.inf, "12db": 12, "6db": 6}
P_SPAN, P_MIDDLE = (-125, -25), -75
SHORTEST_RR, LARGEST_RR_RATIO = 350, 1.2
# Over the lead's RMS: a person's P wave must be this tall to be taken out.
LEAST_P = 0.3
PR_CHANGES = (0, 35, 55, 65)
# A P wave is scored if its middle is this far from every beat, and its place within these bounds.
CLEAR_OF_QRS, SCORED_PLACES = 60, (375, STRIP - 250)
BLOCK_LEADS = ("II", "V1")
# In a real block, atrial activity is what varies at these rates between the T wave and the QRS.
ATRIAL_BAND_HZ, DIASTOLE = (2, 25), (-250, -60)


class WithoutP(NamedTuple):
    """Sinus rhythms less their P waves, and each one's P wave, made as tall as the lead's RMS."""

    ecgs: Strips
    p_waves: np.ndarray


def conduction(denoise: Denoise, material: Material, blocks: Strips) -> Scores:
    """For each kind and level, the median share kept of the P waves that lie clear of a QRS.

    ``false_p`` is how much of a P wave appears where there is none, and ``resolution`` its median
    over the lead's RMS. A wave is ``unwarned`` if it is halved though taller than the resolution.
    """
    scores, people, unwarned = Scores(), [], []
    if (found := without_p_waves(material.ecgs)).ecgs:
        ecgs, rng = found.ecgs, np.random.default_rng(0)
        places = {kind: [p_places(kind, beats, rng) for beats in ecgs.beats] for kind in KINDS}
        for level, level_db in LEVELS_DB.items():
            noisy = add_noise(ecgs.samples, material.mixed_noise(len(ecgs)), level_db)
            without = denoise(noisy, FIELD_FS)
            for kind in KINDS:
                given = noisy + laid(found.p_waves, places[kind])
                output = denoise(given, FIELD_FS)
                limits = _relative_resolution(given, output, ecgs)
                sources, shares, limits = _scored(found, places[kind], output - without, limits)
                scores.add_values(f"{kind}_{level}", sources, shares, 50)
                people += sources
                unwarned += list((shares < 0.5) & (limits < 1))
            scores.add_values(f"false_p_{level}", ecgs.sources, _false_p(found, without), 90)
            usual = np.median(_relative_resolution(noisy, without, ecgs))
            scores.add_totals({f"resolution_{level}": float(usual)})
        scores.add_values("unwarned_pct", people, 100 * np.array(unwarned))
    return scored(block_probes(denoise, blocks), scores)


def without_p_waves(ecgs: Strips) -> WithoutP:
    """Those that are slow and steady, and whose median P wave is tall enough."""
    rows, waves = [], []
    for row, (lead, beats) in enumerate(zip(ecgs.samples, ecgs.beats, strict=True)):
        usual = closed(np.median(around_beats(lead, beats, *P_SPAN), 0))
        wave, rr = usual * scipy.signal.windows.tukey(len(usual), 0.3), np.diff(beats)
        is_slow_and_steady = rr.min() > SHORTEST_RR and rr.max() < LARGEST_RR_RATIO * rr.min()
        if is_slow_and_steady and np.abs(wave).max() > LEAST_P * lead.std():
            rows.append(row)
            waves.append(wave)
    chosen, own = ecgs.take(rows), np.reshape(waves, (len(rows), P_SPAN[1] - P_SPAN[0]))
    tall = own * (chosen.samples.std(-1) / np.abs(own).max(-1))[:, None]
    return WithoutP(replace(chosen, samples=chosen.samples - laid(own, chosen.beats)), tall)


def p_places(kind: str, beats: np.ndarray, rng: Generator) -> np.ndarray:
    """At the atria's own, faster rate; with a PR that changes by the beat; or just once."""
    rr = np.median(np.diff(beats))
    if kind == "complete_block":
        first, share = rng.uniform(0, rr), rng.uniform(0.58, 0.8)
        return np.arange(first, STRIP, share * rr).astype(int)
    if kind == "changing_pr":
        return beats - np.resize(PR_CHANGES, len(beats))
    return beats[[len(beats) // 2]] - int(rr / 4)


def laid(waves: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """``(strips, time)``, with each strip's P wave at its places."""
    total = np.zeros((len(waves), STRIP))
    for row, wave, own in zip(total, waves, places, strict=True):
        for place in own:
            add_at(row, place + P_SPAN[0], wave)
    return total


def read_complete_blocks(data: Path) -> Strips:
    """Leads II and V1 of LUDB's people in third-degree block, or of those that the folder holds."""
    samples, sources, beats = [], [], []
    for database, names in COMPLETE_BLOCKS.items():
        for name in (name for name in names if (data / database / f"{name}.hea").is_file()):
            leads = remove_wander(read_leads(data, database, name, FIELD_FS), FIELD_FS)
            found = sorted(frozen_beats(leads), key=len)[len(leads) // 2]
            for lead in BLOCK_LEADS:
                samples.append(leads[LEAD_NAMES.index(lead)])
                sources.append(f"{database}/{name} {lead}")
                beats.append(found)
    return Strips(np.array(samples), sources, beats)


def block_probes(denoise: Denoise, blocks: Strips) -> Iterator[tuple[str, Probe]]:
    """The median and the least share kept of real blocks' atrial activity, with no noise added."""
    if not blocks:
        return
    output = denoise(given := blocks.samples, FIELD_FS)
    band = scipy.signal.butter(2, ATRIAL_BAND_HZ, "bandpass", fs=FIELD_FS, output="sos")
    pairs, shares = scipy.signal.sosfiltfilt(band, np.stack([given, output], 1)), []
    for pair, beats in zip(pairs, blocks.beats, strict=True):
        cuts = around_beats(pair, beats, *DIASTOLE)
        shares.append(share_kept(*(cuts - cuts.mean(1, keepdims=True)).reshape(2, -1)))
    for name, percentile in (("real_block_kept", 50), ("real_block_worst_kept", 0)):
        values = np.array(shares)
        yield name, Probe(values, blocks.sources, given, given, output, percentile=percentile)


def _scored(
    found: WithoutP, places: list[np.ndarray], change: np.ndarray, limits: np.ndarray
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """For each scored P wave: its source, its share in ``change``, and the limit at its middle."""
    sources, shares, at_waves, waves = [], [], [], laid(found.p_waves, places)
    for row, (own, beats) in enumerate(zip(places, found.ecgs.beats, strict=True)):
        is_clear = np.abs(own[:, None] + P_MIDDLE - beats).min(1) > CLEAR_OF_QRS
        own = own[is_clear & (own > SCORED_PLACES[0]) & (own < SCORED_PLACES[1])]
        if len(own):
            sources += [found.ecgs.sources[row]] * len(own)
            shares += list(share_kept(_p_spans(waves[row], own), _p_spans(change[row], own)))
            at_waves += list(limits[row, own + P_MIDDLE])
    return sources, np.array(shares), np.array(at_waves)


def _false_p(found: WithoutP, output: np.ndarray) -> np.ndarray:
    """Each person's mean share of a P wave before the beats, in an output that should have none."""
    rows = zip(found.p_waves, output - found.ecgs.samples, found.ecgs.beats, strict=True)
    return np.abs(
        [
            share_kept(scipy.signal.detrend(p), _p_spans(error, beats)).mean()
            for p, error, beats in rows
        ]
    )


def _p_spans(lead: np.ndarray, places: np.ndarray) -> np.ndarray:
    return scipy.signal.detrend(around_beats(lead, places, *P_SPAN))


def _relative_resolution(given: np.ndarray, output: np.ndarray, ecgs: Strips) -> np.ndarray:
    limits = resolution(torch.from_numpy(given), torch.from_numpy(output.copy()), FIELD_FS)
    return limits.numpy() / ecgs.samples.std(-1, keepdims=True)
