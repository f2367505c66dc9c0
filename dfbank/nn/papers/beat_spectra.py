"""Each beat's short-time spectrum, and the statistics of the similar beats around it.

Spectra and powers are ``(signals, beats, bins, frames)``.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from dfbank.beats.ensembles import Ensembles
from dfbank.beats.epochs import Epochs
from dfbank.beats.selection import QRS_HALF_S, qrs_shapes
from dfbank.rates import FS
from dfbank.transforms.stft import STFT, Inversion

# In samples: a beat runs from 0.35 s before its R peak to 0.65 s after it.
BEFORE, AFTER = round(0.35 * FS), round(0.65 * FS)


class BeatSpectra:
    """The STFT of every beat of ``(signals, time)``.

    Attributes:
        real, imaginary, powers: the spectra. Two real tensors are far faster than a complex one.
        owned: 1 in the frames that belong to a beat, and 0 in those of the next or the last one.
        pairs: each beat with its ``neighbours`` either side, and their QRS correlations.
    """

    def __init__(self, waves: Tensor, marks: Tensor, stft: STFT, neighbours: int) -> None:
        self.waves, self.stft, self.layout = waves, stft, Epochs(marks, BEFORE, AFTER)
        epochs, half = self.layout.cut(waves), round(QRS_HALF_S * FS)
        spectra = stft(epochs)
        self.length = epochs.shape[-1]
        self.real, self.imaginary = (x.mT.contiguous().mT for x in (spectra.real, spectra.imag))
        self.powers = _power(self.real, self.imaginary)
        lags = torch.arange(spectra.shape[-1], device=waves.device) * stft.hop - BEFORE
        self.owned = self.layout.owns(lags).to(waves.dtype)[:, :, None]
        shapes = qrs_shapes(epochs[..., BEFORE - half : BEFORE + half + 1], FS)
        self.pairs = Ensembles(shapes, neighbours)

    def to_signal(self, spectra: Tensor, inversion: Inversion) -> Tensor:
        """Invert a complex spectrum for each beat, and put the results at the beats' places."""
        return self.layout.paste(self.stft.inverse(spectra, self.length, inversion))


@dataclass(frozen=True)
class Ensemble:
    """For each beat, the statistics over itself and the similar beats around it.

    Attributes:
        count: the number of beats, itself included.
        mean_real, mean_imaginary, mean_power: the spectrum of their mean, and its power.
        variance: their variance about that mean.
        deviation: the power of this beat's own difference from that mean.
    """

    count: Tensor
    mean_real: Tensor
    mean_imaginary: Tensor
    mean_power: Tensor
    variance: Tensor
    deviation: Tensor


def ensemble_statistics(beats: BeatSpectra, members: Tensor, weights: Tensor | float) -> Ensemble:
    """``members`` is 1 for each pair of similar beats, and ``weights`` is how much a cell counts.

    A neighbour counts only in the frames that it owns, which keeps its next QRS out of the mean.
    """
    members = members * beats.pairs.is_neighbour

    def over_neighbours(x: Tensor) -> Tensor:
        return beats.pairs.sums(members, x.mT).mT

    neighbour_weights = beats.owned * weights
    normaliser = 1 / (over_neighbours(neighbour_weights) + weights)
    self_weight = weights * normaliser
    real, imaginary, power = (
        torch.addcmul(self_weight * x, normaliser, over_neighbours(neighbour_weights * x))
        for x in (beats.real, beats.imaginary, beats.powers)
    )
    mean_power = _power(real, imaginary)
    deviation = _power(beats.real - real, beats.imaginary - imaginary)
    count = over_neighbours(beats.owned) + 1
    return Ensemble(count, real, imaginary, mean_power, (power - mean_power).relu(), deviation)


def _power(real: Tensor, imaginary: Tensor) -> Tensor:
    return torch.addcmul(real * real, imaginary, imaginary)
