"""The ``truth`` protocol: what must survive the removal of noise.

Spans are in samples at 500 Hz from a beat.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.signal

from dfbank.beats.epochs import around_beats
from dfbank.data.databases.physionet import resample
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise, Probe, scored
from dfbank.evaluation.field.rhythms import pacemaker_spikes
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips
from dfbank.evaluation.metrics import share_kept
from dfbank.evaluation.scores import Scores
from dfbank.functional import add_noise

WHOLE_BEAT = (-125, 225)
P_WAVE = (-125, -30)
PR_LEVEL = (-45, -35)
ST_LEVEL = (50, 60)
BEFORE_QRS = (-150, -50)
ECTOPIC_BEAT = slice(STRIP // 2 - 75, STRIP // 2 + 75)
LEAST_P_MV = 0.05
ATRIAL_BAND_HZ = (3, 12)
SPIKE_FS = 1000
SPIKE_ECGS = 32


def truth(denoise: Denoise, material: Material, names: Collection[str] | None = None) -> Scores:
    """The values of every probe, or of those in ``names``.

    ``denoise(x, fs)`` maps ``(strips, time)`` to the same, each strip on its own.
    """
    return scored(truth_probes(denoise, material, names))


def truth_probes(
    denoise: Denoise, material: Material, names: Collection[str] | None = None
) -> Iterator[tuple[str, Probe]]:
    """The probes in turn, but for those whose strips the material lacks."""
    ecgs, runs = material.ecgs, material.ventricular
    probes: dict[str, tuple[Callable[..., Probe], Strips, int | None]] = {
        "quiet_uv_p95": (_mean_beat_change, ecgs, None),
        "p_kept": (_p_waves, ecgs, 0),
        "st_error_uv": (_st_error, ecgs, 6),
        "st_kept": (partial(_added_wave, wave=st_dips), ecgs, 6),
        "alternans_kept": (partial(_added_wave, wave=alternans), ecgs, 12),
        "atrial_kept_p25": (_atrial_waves, material.atrial, None),
        "ectopic_kept_p5": (partial(_kept, percentile=5, span=ECTOPIC_BEAT), material.ectopic, 6),
        "vf_kept_p10": (_kept, runs, None),
        "vf_in_noise_kept_p10": (_kept, runs, 6),
        "spike_kept": (_spikes, ecgs, None),
    }
    if material.part == "validation":
        probes["vf_paced_kept_p10"] = (_paced, runs, None)
        probes["vf_paced_in_noise_kept_p10"] = (partial(_paced_in_noise, material), runs, None)
    for name, (measure, strips, level_db) in probes.items():
        if strips and (names is None or name in names):
            given = strips.samples
            if level_db is not None:
                given = add_noise(given, material.mixed_noise(len(strips)), level_db)
            yield name, measure(denoise, strips, given)


def st_dips(ecgs: Strips) -> np.ndarray:
    """A dip of 0.15 mV in every ST segment."""
    return np.array([_at_beats(beats + 20, -0.15 * np.hanning(80)) for beats in ecgs.beats])


def alternans(ecgs: Strips) -> np.ndarray:
    """T waves that are 50 µV higher and lower in turn."""
    bump = 0.05 * np.hanning(110)
    return np.array([_at_beats(beats + 80, bump, turn=-1) for beats in ecgs.beats])


def _at_beats(starts: np.ndarray, shape: np.ndarray, turn: int = 1) -> np.ndarray:
    wave = np.zeros(STRIP)
    for count, start in enumerate(starts):
        span = wave[start : start + len(shape)]
        span[:] = turn**count * shape[: len(span)]
    return wave


def _mean_beats(x: np.ndarray, strips: Strips, span: tuple[int, int]) -> np.ndarray:
    pairs = zip(x, strips.beats, strict=True)
    return np.array([around_beats(lead, beats, *span).mean(0) for lead, beats in pairs])


def _percentile(
    percentile: float, values: np.ndarray, strips: Strips, given: np.ndarray, output: np.ndarray
) -> Probe:
    return Probe(values, strips.sources, strips.samples, given, output, percentile=percentile)


def _mean_beat_change(denoise: Denoise, ecgs: Strips, given: np.ndarray) -> Probe:
    output = denoise(given, FIELD_FS)
    change = _mean_beats(output - ecgs.samples, ecgs, WHOLE_BEAT)
    largest_uv = 1000 * np.abs(change - np.median(change, axis=-1, keepdims=True)).max(-1)
    return replace(_percentile(95, largest_uv, ecgs, given, output), is_error=True)


def _p_waves(denoise: Denoise, ecgs: Strips, given: np.ndarray) -> Probe:
    output = denoise(given, FIELD_FS)
    before, after = (
        scipy.signal.detrend(_mean_beats(x, ecgs, P_WAVE)) for x in (ecgs.samples, output)
    )
    rows = np.flatnonzero(np.ptp(before, axis=-1) > LEAST_P_MV)
    kept = share_kept(before[rows], after[rows])
    return _percentile(50, kept, ecgs.take(rows), given[rows], output[rows])


def _st_error(denoise: Denoise, ecgs: Strips, given: np.ndarray) -> Probe:
    """The first and the last beat are left out."""
    output = denoise(given, FIELD_FS)
    st, pr = np.transpose(
        [
            [around_beats(error, beats, *span)[1:-1].mean() for span in (ST_LEVEL, PR_LEVEL)]
            for error, beats in zip(output - ecgs.samples, ecgs.beats, strict=True)
        ]
    )
    uv = 1000 * np.abs(st - pr)
    return Probe(uv, ecgs.sources, ecgs.samples, given, output, is_error=True)


def _added_wave(
    denoise: Denoise,
    ecgs: Strips,
    given: np.ndarray,
    wave: Callable[[Strips], np.ndarray],
    fs: float = FIELD_FS,
) -> Probe:
    """The share of a wave that is in the difference of the outputs with and without it."""
    added = wave(ecgs)
    output = denoise(given + added, fs)
    change = output - denoise(given, fs)
    # Weighted by their energy, the strips' shares give the share of all the waves together.
    waves = added - added.mean()
    energy, traces = np.square(waves).sum(-1), (ecgs.samples + added, given + added, output)
    return Probe((change * waves).sum(-1) / energy, ecgs.sources, *traces, fs, weights=energy)


def _spikes(denoise: Denoise, ecgs: Strips, _: np.ndarray) -> Probe:
    """At 1 kHz, a spike of two samples 60 ms before each beat."""
    few = ecgs.take(range(min(SPIKE_ECGS, len(ecgs))))
    fast = replace(few, samples=resample(few.samples, FIELD_FS, SPIKE_FS))
    spikes = np.zeros_like(fast.samples)
    for row, beats in zip(spikes, few.beats, strict=True):
        starts = beats * SPIKE_FS // FIELD_FS - 60
        row[starts[starts > 0, None] + np.arange(2)] = (2.0, 1.0)
    return _added_wave(denoise, fast, fast.samples, lambda _: spikes, SPIKE_FS)


def _atrial_waves(denoise: Denoise, strips: Strips, given: np.ndarray) -> Probe:
    """What varies from beat to beat before the QRS. Some of it is noise, so not the very worst."""
    output = denoise(given, FIELD_FS)
    band = scipy.signal.butter(2, ATRIAL_BAND_HZ, "bandpass", fs=FIELD_FS, output="sos")
    pairs = scipy.signal.sosfiltfilt(band, np.stack([strips.samples, output], axis=1))
    kept = []
    for pair, beats in zip(pairs, strips.beats, strict=True):
        cuts = around_beats(pair, beats, *BEFORE_QRS)
        kept.append(share_kept(*(cuts - cuts.mean(1, keepdims=True)).reshape(2, -1)))
    return _percentile(25, np.array(kept), strips, given, output)


def _kept(
    denoise: Denoise,
    strips: Strips,
    given: np.ndarray,
    percentile: float = 10,
    span: slice = np.s_[:],
) -> Probe:
    output = denoise(given, FIELD_FS)
    kept = share_kept(strips.samples[:, span], output[:, span])
    return _percentile(percentile, kept, strips, given, output)


def _paced(denoise: Denoise, runs: Strips, given: np.ndarray) -> Probe:
    """Only the rhythm counts, so keeping the spikes alone earns nothing."""
    return _kept(denoise, runs, given + pacemaker_spikes(given))


def _paced_in_noise(material: Material, denoise: Denoise, runs: Strips, given: np.ndarray) -> Probe:
    """With blurred spikes, and noise 6 dB under the two together."""
    paced = given + pacemaker_spikes(given, is_blurred=True)
    return _kept(denoise, runs, add_noise(paced, material.mixed_noise(len(runs)), 6))
