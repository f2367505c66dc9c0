"""The ``field`` protocol: SNR gained on real noise that is already high-passed."""

from collections.abc import Iterator, Sequence

import numpy as np

from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise, Probe
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips
from dfbank.evaluation.scores import Scores
from dfbank.functional import add_noise
from dfbank.metrics import snr

LEVELS_DB = (-6, 0, 6, 12)
RAILWAY_HZ = 16.7
RAILWAY_LEVELS_DB = (0, 6)


def field(denoise: Denoise, material: Material) -> Scores:
    """The mean gain in dB for each kind of noise, and the score: the mean of the scored banks.

    ``denoise(x, fs)`` maps ``(strips, time)`` to the same, each strip on its own.
    """
    scores = Scores()
    for kind, probe in field_probes(denoise, material):
        levels = np.repeat(
            RAILWAY_LEVELS_DB if kind == "railway" else LEVELS_DB, len(material.ecgs)
        )
        signals = probe.reference, probe.given, probe.output
        scores.add_gains(probe.sources, *signals, kind, levels, kind in material.noise)
    return scores


def field_probes(denoise: Denoise, material: Material) -> Iterator[tuple[str, Probe]]:
    ecgs = material.ecgs
    for kind, bank in (material.noise | material.other_noise).items():
        yield kind, _gain(denoise, ecgs, bank.spread(len(ecgs)), LEVELS_DB)
    angle = 2 * np.pi * RAILWAY_HZ * np.arange(STRIP) / FIELD_FS
    hum = Strips.of([("railway hum", np.sin(angle + phase)) for phase in range(len(ecgs))])
    yield "railway", _gain(denoise, ecgs, hum, RAILWAY_LEVELS_DB)


def _gain(denoise: Denoise, ecgs: Strips, noise: Strips, levels: Sequence[int]) -> Probe:
    noisy = [add_noise(ecgs.samples, noise.samples, level) for level in levels]
    output = np.concatenate([denoise(batch, FIELD_FS) for batch in noisy])
    reference = np.tile(ecgs.samples, (len(levels), 1))
    gains = snr(output, reference) - np.repeat(levels, len(ecgs))
    pairs = list(zip(ecgs.sources, noise.sources, strict=True))
    sources = [f"{heart} + {added} at {level} dB" for level in levels for heart, added in pairs]
    return Probe(gains, sources, reference, np.concatenate(noisy), output)
