"""Changes to clean ECGs for ``NoisyECG``, so that a model learns to keep what is unusual.

A variation is any callable ``(strip, rng)`` that changes a ``Strip`` in place. Those here act with
the probability ``p``. Sizes count against the QRS, and a pair is a range to draw from.
"""

from dfbank.data.variations.conduction import Conduction
from dfbank.data.variations.episodes import Episode
from dfbank.data.variations.strip import Strip, Variation
from dfbank.data.variations.ventricular import EctopicBeats, VentricularRun
from dfbank.data.variations.waves import (
    Alternans,
    AtrialWaves,
    BlockedBeats,
    Pacing,
    Pause,
    STTChange,
)

__all__ = [
    "Alternans",
    "AtrialWaves",
    "BlockedBeats",
    "Conduction",
    "EctopicBeats",
    "Episode",
    "Pacing",
    "Pause",
    "STTChange",
    "Strip",
    "Variation",
    "VentricularRun",
    "default_variations",
]


def default_variations() -> list[Variation]:
    """One of each, in the order and with the probabilities that the shipped models had."""
    return [
        Conduction(),
        Episode(),
        AtrialWaves(),
        STTChange(),
        Alternans(),
        Pacing(),
        EctopicBeats(),
        BlockedBeats(),
        VentricularRun(),
        Pause(),
    ]
