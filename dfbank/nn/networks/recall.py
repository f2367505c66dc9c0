"""Recall the earlier beats that looked like the present, and average them by their noise."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.nn.networks.network import silent
from dfbank.transforms.causal import CausalBank, Past
from dfbank.transforms.precision import exact_matmul, without_autocast

# In hops: the earlier places lie this far back, and are compared over the last QUERY_HOPS.
NEAREST, FURTHEST, QUERY_HOPS = 2, 80, 7
PLACES = 8
# The search works on means of so many samples, and a place then moves by at most MOST_SHIFT.
COARSE, MOST_SHIFT = 4, 3.0
# How steeply a lag's weight within its hop falls with its similarity.
SHARPNESS = 30.0
# A hop that is only the flank of its neighbour's peak loses this many times their difference.
FLANK_COST = 5.0
# A place fades in over this much similarity beyond the best one that was left out, and the
# composite over this much of all the places together.
FADE_IN = 0.05
WEIGHER_WIDTH = 32
# Powers are relative to the level. These are added to them, and to the places' total weight.
LEAST_POWER, LEAST_WEIGHT = 0.01, 1e-3
# The Catmull-Rom spline: from the powers of a fraction to the weights of four samples.
SPLINE = ((0, 1, 0, 0), (-0.5, 0, 0.5, 0), (1, -2.5, 2, -0.5), (-0.5, 1.5, -1.5, 0.5))


class Composite(NamedTuple):
    """What was recalled for each hop, relative to the level.

    Attributes:
        noisy, estimated: the ``(signals, hops, frames, bands)`` weighted means of the earlier
            places, in the input and in the first estimate.
        present: the first estimate of the frames that they stand for.
        doubt: ``(signals, hops, 3 * bands)``: the logarithms of the mean's variance and of the
            places' mismatch, and their total weight.
    """

    noisy: Tensor
    estimated: Tensor
    present: Tensor
    doubt: Tensor


class BeatRecall(nn.Module):
    """Afonso's composite beat with Sayeed's weight, learned, and without a beat detector.

    It compares the last 0.6 s of a first estimate with every lag of the last 7 s, and cuts the
    noisy input at the best eight, to a fraction of a sample. In each band, a place starts with the
    inverse of its noise and its mismatch as its weight, which a small network then corrects.

    No choice here is a hard one: lags are weighted means, and a place has no weight left when
    another takes its rank. So rounding, which differs between devices, cannot flip the result.

    Args:
        bank: gives the bands of the composite.
        lag: the composite's frames end this many samples before the first estimate does.
    """

    taper: Tensor
    spline: Tensor

    def __init__(self, bank: CausalBank, lag: int) -> None:
        super().__init__()
        self.bank, self.lag, self.hop = bank, lag, bank.size
        self.span = bank.lead_in + bank.size
        self.weigher = nn.Linear(2 * bank.count + 3, WEIGHER_WIDTH)
        self.weigher_head = silent(nn.Linear(WEIGHER_WIDTH, bank.count))
        count = QUERY_HOPS * self.hop // COARSE
        taper = torch.sin(torch.pi / 2 * (torch.arange(count, device="cpu") + 1) / count)
        self.register_buffer("taper", taper / taper.sum(), persistent=False)
        self.register_buffer("spline", torch.tensor(SPLINE, device="cpu"), persistent=False)

    def forward(self, signals: Tensor, level: Tensor, past: Past) -> Composite:
        """``signals`` is ``(signals, 2, time)``: the first estimate, and the noisy input.

        ``level`` is ``(signals, hops, 1)``. Only the weights carry gradients.
        """
        with torch.no_grad(), without_autocast(signals):
            history = past.extend(signals.detach(), (FURTHEST + 1 + QUERY_HOPS) * self.hop, 2)
            before = self.bank.lead_in + self.lag
            recent = history[:, 0, -signals.shape[-1] - before :]
            recent = recent.unfold(1, before + self.hop, self.hop)
            ends, shifts, presence, likeness = self._search(history[:, 0], level)
            shifts = shifts + self._alignment(history[:, :1], ends, shifts, recent, level)
            cuts = self._cut(history, ends - self.lag, shifts, self.span)
            estimated, noisy = self.bank.of_windows(cuts / level[:, None, :, None]).unbind(1)
            present = self.bank.of_windows(recent[..., : self.span] / level)
            noise = (noisy - estimated).square().mean(-2) + LEAST_POWER
            mismatch = (estimated - present[:, :, None]).square().mean(-2) + LEAST_POWER
        features = torch.cat([noise.log() / 2, mismatch.log() / 2, likeness], -1)
        correction = self.weigher_head(F.silu(self.weigher(features))).to(noise.dtype)
        weights = presence * (4 * torch.tanh(correction / 4)).exp() / (noise + mismatch)
        weights = weights / (weights.sum(2, keepdim=True) + LEAST_WEIGHT)
        weights = weights * (presence.sum(2, keepdim=True) / FADE_IN).clamp(max=1)
        variance = (weights.square() * noise).sum(2) + LEAST_POWER**2
        unlike = (weights * mismatch).sum(2) + LEAST_POWER**2
        return Composite(
            (weights[..., None, :] * noisy).sum(2),
            (weights[..., None, :] * estimated).sum(2),
            present,
            torch.cat([variance.log() / 2, unlike.log() / 2, weights.sum(2)], -1),
        )

    def _search(self, estimate: Tensor, level: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The best places for each hop, as ``(signals, hops, PLACES, ...)``.

        Returns where each ends in ``estimate``, as a whole number and a shift from that; how much
        it counts at all; and features of its similarity.
        """
        lags, hops = self.hop // COARSE, level.shape[1]
        coarse = estimate.unflatten(1, (-1, COARSE)).mean(-1)
        windows = coarse[:, 1:].unfold(1, len(self.taper), 1).contiguous()
        own = slice((FURTHEST + 2) * lags - 1, None, lags)
        power = exact_matmul(windows.square(), self.taper[:, None])
        products = exact_matmul(2 * self.taper * windows[:, own], windows.mT)
        similarity = products / (power[:, own] + LEAST_POWER * level.square() + power.mT)

        best = similarity.unflatten(-1, (-1, lags)).amax(-1)
        best, flank = best[..., 1:-1], best[..., :-2].maximum(best[..., 2:])
        flank = (flank - best).relu()
        blocks = torch.arange(best.shape[-1], device=best.device)
        ages = FURTHEST + blocks[:hops, None] - blocks
        rank = (best - FLANK_COST * flank).relu() * ((ages >= NEAREST) & (ages <= FURTHEST))
        rank, chosen = rank.topk(PLACES + 1)
        presence, chosen = (
            ((rank[..., :-1] - rank[..., -1:]) / FADE_IN).clamp(max=1),
            chosen[..., :-1],
        )

        steps = blocks[: lags + 2] - 1
        first = (chosen + 1) * lags
        around = similarity.gather(-1, (first[..., None] + steps).flatten(2))
        shares = (SHARPNESS * around.unflatten(-1, (PLACES, -1))).softmax(-1)
        shifts = COARSE * (shares * steps).sum(-1, keepdim=True)
        best, flank = best.gather(-1, chosen), flank.gather(-1, chosen)
        age = (blocks[:hops, None] - chosen).to(best.dtype) / FURTHEST
        likeness = torch.stack([4 * best - 3, 10 * flank, 2 * age + 1], -1)
        ends = COARSE * (first[..., None] + len(self.taper) + 1)
        return ends, shifts, (presence * (4 * (best - 1)).exp())[..., None], likeness

    def _alignment(
        self, estimate: Tensor, ends: Tensor, shifts: Tensor, recent: Tensor, level: Tensor
    ) -> Tensor:
        """How much further each place must move to fit ``recent``: one Gauss-Newton step."""
        cuts = self._cut(estimate, ends, shifts, recent.shape[-1])[:, 0]
        slope = (cuts[..., 2:] - cuts[..., :-2]) / 2
        miss = (recent[:, :, None] - cuts)[..., 1:-1]
        least = LEAST_POWER * level[..., None].square()
        shift = (miss * slope).sum(-1, True) / (slope.square().sum(-1, True) + least)
        return shift.clamp(-MOST_SHIFT, MOST_SHIFT)

    def _cut(self, history: Tensor, ends: Tensor, shifts: Tensor, size: int) -> Tensor:
        """``(signals, rows, hops, PLACES, size)`` of ``(signals, rows, time)``, by a spline."""
        whole = shifts.floor()
        index = ends + whole.long() + torch.arange(-size - 1, 2, device=ends.device)
        index = index.clamp(max=history.shape[-1] - 1).flatten(1)[:, None]
        samples = history.gather(-1, index.expand(-1, history.shape[1], -1))
        samples = samples.unflatten(-1, (-1, PLACES, size + 3))
        powers = (shifts - whole) ** torch.arange(4, device=ends.device)
        weights = exact_matmul(powers, self.spline)[:, None].split(1, -1)
        cuts = samples[..., :size] * weights[0]
        for tap in (1, 2, 3):
            cuts = torch.addcmul(cuts, samples[..., tap : tap + size], weights[tap])
        return cuts
