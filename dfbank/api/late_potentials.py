"""``late_potentials``: the signal-averaged ECG of three orthogonal leads."""

import warnings
from dataclasses import replace

import numpy as np
import torch

from dfbank.api.signal_average import ensembles
from dfbank.beats.marks import Beats
from dfbank.errors import DfbankError
from dfbank.io import units
from dfbank.measurement import late_potentials as analysis
from dfbank.measurement.late_potentials import LatePotentials
from dfbank.nn.papers import tf_ensemble
from dfbank.runtime.sources import Signals, Source, as_source

LEAST_FS = 1000
BEFORE_S, AFTER_S, QRS_HALF_S = 0.25, 0.4, 0.05
METHODS = ("mean", "tf-wiener")
MOST_NOISE_UV = 1.0
# The least and the most that the largest lead of an ECG swings by.
PLAUSIBLE_UV = (100, 20_000)


def late_potentials(
    xyz: Signals | Source,
    fs: float,
    unit: str = "mV",
    *,
    method: str = "mean",
    beats: Beats | None = None,
    most_beats: int = 1000,
) -> LatePotentials:
    """Average the normal beats of three leads, filter them at 40 to 250 Hz, and measure the QRS.

    Pass the raw recording, as ``denoise`` erases late potentials. It warns if noise is high.

    Args:
        xyz: ``(3, time)``, some minutes of orthogonal leads such as Frank's.
        fs: the sampling rate, at least 1 kHz.
        unit: the unit of the samples: ``V``, ``mV``, ``uV`` or ``nV``.
        method: ``mean``, or ``tf-wiener`` for Sayeed's weight. The usual criteria are for the mean.
        beats: the R peaks. By default they are detected.
        most_beats: the maximum number of beats to average, counted from the start.
    """
    source = xyz if isinstance(xyz, Source) else as_source(xyz, fs)
    volts = units.VOLTS.get(units.standard(unit if isinstance(unit, str) else None) or "")
    if source.shape[:-1] != (3,):
        raise DfbankError(f"late potentials need three leads as (3, time), not {source.shape}")
    if source.fs < LEAST_FS * 0.999:
        raise DfbankError(
            f"late potentials need a rate of 1 kHz or more, not {source.fs:g} Hz: resampling "
            "cannot bring back what was not recorded"
        )
    if volts is None:
        raise DfbankError(f"the unit {unit!r} is no voltage: give one of {', '.join(units.VOLTS)}")
    if method not in METHODS or not most_beats >= 2:
        raise DfbankError(f"the method is {' or '.join(METHODS)}, and most_beats 2 or more")

    leads = ensembles(source, beats, None, BEFORE_S, AFTER_S, True, None, joint=True)
    epochs = torch.stack([lead[: int(most_beats)] for lead in leads], 1).detach().cpu().double()
    found = _analysed(1e6 * volts * epochs.numpy(), source.fs, method, unit)
    for caution in found.cautions:
        warnings.warn(caution, stacklevel=2)
    return found


def _analysed(epochs: np.ndarray, fs: float, method: str, unit: str) -> LatePotentials:
    """From ``(beats, leads, time)`` in microvolts."""
    swings = np.ptp(epochs.mean(0), axis=-1)
    if not PLAUSIBLE_UV[0] <= swings.max() <= PLAUSIBLE_UV[1]:
        raise DfbankError(
            f"in {unit}, its beats would be {swings.max() / 1000:.3g} mV high: check the unit"
        )
    qrs = slice(round((BEFORE_S - QRS_HALF_S) * fs), round((BEFORE_S + QRS_HALF_S) * fs))
    epochs = analysis.quiet_beats(analysis.finely_aligned(epochs, fs, qrs), fs)
    middle = analysis.middle_of(epochs.mean(0), fs)

    def measured(beat: np.ndarray) -> LatePotentials:
        magnitude = analysis.vector_magnitude(beat, fs, middle)
        return analysis.measure(magnitude, fs, middle, len(epochs))

    found, cautions = measured(epochs.mean(0)), []
    if found.noise_uv > MOST_NOISE_UV:
        cautions.append(
            f"the mean of {len(epochs)} beats has {found.noise_uv:.2f} µV of noise, which can hide "
            f"late potentials: about {len(epochs) * (found.noise_uv / MOST_NOISE_UV) ** 2:.0f} "
            f"would bring it to {MOST_NOISE_UV:g} µV"
        )
    if not swings.all():
        cautions.append("a lead is flat, so the magnitude is too small")
    if method == "tf-wiener":
        found = measured(tf_ensemble.improved(torch.from_numpy(epochs).transpose(0, 1), fs).numpy())
    return replace(found, cautions=tuple(cautions))
