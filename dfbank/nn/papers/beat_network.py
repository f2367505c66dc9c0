"""What sets ``TFWiener``'s ensembles and gains: the paper, or two small networks."""

import torch
from torch import Tensor, nn

from dfbank.functional import step
from dfbank.nn.papers import mask_network
from dfbank.nn.papers.beat_spectra import BeatSpectra, Ensemble
from dfbank.nn.papers.mask_network import BandGroups, MaskNetwork
from dfbank.rates import FS
from dfbank.transforms.framing import blocks

Gains = tuple[Tensor, Tensor]

DILATIONS = (1, 3, 9)
LEVEL_HOP = 16
# The network can move a beat's threshold of QRS correlation by this much at most.
MOST_SHIFT = 0.8
# The range of correlations over which a threshold's gradient spreads: the paper's, the network's.
PAPER_SOFTNESS, SOFTNESS = 0.05, 0.08


class NoBeatNetwork(nn.Module):
    """The paper as published: similar beats all count alike, and the gains stay as they are."""

    def members(self, beats: BeatSpectra, similarity: Tensor) -> tuple[Tensor, Tensor | float]:
        """For each pair of beats, whether they share an ensemble; and each cell's weight in it."""
        return step((beats.pairs.correlations - similarity) / PAPER_SOFTNESS), 1.0

    def scaled(self, gains: Gains, beats: BeatSpectra, ensemble: Ensemble) -> Gains:
        return gains


class BeatNetwork(NoBeatNetwork):
    """One network weighs each beat before the averaging, and another scales its gains afterwards.

    Each reads a single beat, frame by frame.
    """

    def __init__(self, bins: int, width: int) -> None:
        super().__init__()
        self.groups = BandGroups(bins)
        count = self.groups.count
        self.weights = MaskNetwork(count + 6, count + 2, width, DILATIONS)
        self.gains = MaskNetwork(3 * count + 3, 2 * count, width, DILATIONS)

    def members(self, beats: BeatSpectra, similarity: Tensor) -> tuple[Tensor, Tensor | float]:
        """Pairs below the paper's threshold may join in part, and those above it be held back."""
        pairs, level = beats.pairs, self._level(beats)
        margin, exists = pairs.correlations - similarity, beats.owned.amax(-1)
        neighbours = pairs.is_neighbour.to(margin).expand_as(margin)
        mean_correlations = [
            pairs.sums(neighbours * x, exists) / pairs.sums(neighbours, exists).clamp(min=1)
            for x in (2 * pairs.correlations, 2 * pairs.correlations.relu() ** 4)
        ]
        signed = torch.cat([beats.real[:, :, :1], beats.imaginary[:, :, 1:2]], 2)
        features = [
            mask_network.log_power(self.groups.pool(beats.powers), level),
            mask_network.compressed(signed, level),
            torch.stack(mean_correlations, 2).expand(-1, -1, -1, beats.owned.shape[-1]),
        ]
        outputs = _for_each_beat(self.weights, features, beats.owned)
        log_weights, adjustments = outputs.split([self.groups.count, 2], 2)
        shift, softness = pairs.for_each_pair(adjustments.mean(-1).tanh()).split(1, -1)
        soft = ((margin + MOST_SHIFT * shift) / SOFTNESS).sigmoid()
        # Not ``abs``, which has no gradient at zero, where the network starts.
        share = (4 * torch.where(softness < 0, -softness, softness)).tanh()
        members = torch.lerp((margin > 0).to(soft), soft, share)
        return members, self.groups.spread(mask_network.as_factor(log_weights))

    def scaled(self, gains: Gains, beats: BeatSpectra, ensemble: Ensemble) -> Gains:
        level = self._level(beats)
        features = [
            mask_network.log_power(self.groups.pool(x), level)
            for x in (ensemble.mean_power, ensemble.variance, ensemble.deviation)
        ]
        outputs = _for_each_beat(self.gains, [*features, ensemble.count.log()], beats.owned)
        first, second = (self.groups.spread(mask_network.as_mask(x)) for x in outputs.chunk(2, 2))
        return gains[0] * first, gains[1] * second

    def _level(self, beats: BeatSpectra) -> Tensor:
        """The signal's power around each beat, on the scale of the spectra."""
        powers = blocks(beats.waves.square(), LEVEL_HOP).mean(-1)[:, None]
        level = mask_network.local_level(powers, FS / LEVEL_HOP)[:, 0]
        bins = len(self.groups.member)
        return bins * level.gather(-1, beats.layout.fiducials // LEVEL_HOP)[..., None, None]


def _for_each_beat(network: MaskNetwork, features: list[Tensor], owned: Tensor) -> Tensor:
    """The network's outputs. It is also told where in the beat each frame lies."""
    phase = torch.linspace(-2, 2, owned.shape[-1], dtype=owned.dtype, device=owned.device)
    inputs = torch.cat([*features, owned, phase.expand_as(owned)], 2)
    return network.predict(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2])
