"""The enhancer's second stage: Sayeed's weight gives back what the network took from the beats."""

import math
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.beats.detector import REFRACTORY_S
from dfbank.beats.epochs import Epochs
from dfbank.beats.marks import largest
from dfbank.beats.peaks import mark_peaks
from dfbank.functional import wiener_gain
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER
from dfbank.nn.networks.network import ConvBlock, Dense
from dfbank.nn.networks.settings import RESTORER
from dfbank.nn.networks.stage import Estimate, Stage
from dfbank.nn.tunable import Tunable
from dfbank.rates import FS
from dfbank.transforms.precision import without_autocast
from dfbank.transforms.sliding import moving_average
from dfbank.transforms.stft import STFT, power
from dfbank.transforms.wander import WanderFilter

REACH_S = 75.0
NEAR_S = 7.0
NEAREST_S = 3.5
ALTERNANS_S = 15.0
# In samples: an epoch, the part of it that says which beats are similar, and the STFT's window.
BEFORE, AFTER = 120, 241
SHAPE_HALF = 42
WINDOW = 48
# The five lowest bins reach 34 Hz. Above that, the network shrinks nothing that matters.
BINS = 5
FRAMES = 16
FEATURES, CHANGE_FEATURES = 20, 4
WEIGHTS = 6
WIDTH = 48
BEATS_PER_BLOCK = 128
LEAST_CORRELATION = 0.7
# Beats count as quiet, all equally, once the logarithm of their noise is lower by this.
QUIETER = 4.0
# Against a beat's power: fainter noise counts as this much.
FLOOR = 1e-5
# The most that a change is enlarged by, which is where it has so many times the noise's power.
MOST_SHRUNK, AT_POWER_RATIO = 0.35, 2.0


class Mean(NamedTuple):
    """A weighted mean over beats, and the noise power that is left in it."""

    value: Tensor
    noise: Tensor


class Beats(NamedTuple):
    """``(signals, beats, ...)`` each. Spectra end in ``(frames, bins)``."""

    kept: Tensor
    removed: Tensor
    shape: Tensor
    seconds: Tensor
    parity: Tensor
    log_noise: Tensor
    weight: Tensor

    def span(self, start: int, stop: int) -> "Beats":
        return Beats(*(each[:, max(start, 0) : stop] for each in self))


class Powers(NamedTuple):
    """Each cell's powers, against the usual beat's. The network takes them in this order."""

    steady: Tensor
    change: Tensor
    swing: Tensor
    clash: Tensor
    usual: Tensor
    kept: Tensor
    removed: Tensor
    quiet: Tensor
    steady_noise: Tensor
    recent_noise: Tensor
    swing_noise: Tensor
    quiet_noise: Tensor
    deviation: Tensor
    kept_swing: Tensor
    whole_swing: Tensor


@built_in(RESTORER)
class BeatRestorer(Stage):
    """The second stage: it finds the ECG in what the network removed, and gives that back.

    Noise is not locked to the beats, so whatever the removed parts of similar beats have in
    common is ECG. Four averages are taken for each beat: over 75 s either side, over the
    nearest seconds, with alternating signs for alternans, and of the quietest beats' whole
    signal. A passing change that the network has shrunk is enlarged again, and in noise a beat is
    drawn towards its nearest neighbours. Each cell of these spectra gets the weight S / (S + V) of
    Sayeed et al. (equation 3), with V times a factor that a small network sets from the same
    statistics.

    Args:
        follows_changes: false is for checkpoints of format 2. Those draw a beat towards the mean
            over 75 s instead, which halves a passing ST change in heavy noise.
    """

    reach_s = REACH_S
    takes_lengths = True

    def __init__(self, follows_changes: bool = True) -> None:
        super().__init__()
        self.follows_changes = follows_changes
        self.highpass = WanderFilter()
        self.stft = STFT(WINDOW, WINDOW // 2)
        # Beats are similar while one less their correlation is about this: in quiet, and in noise.
        self.tolerance = Tunable("QRS tolerance", [0.03, 0.08], learnable=True, positive=True)
        self.embed = Dense((FEATURES + CHANGE_FEATURES * follows_changes) * BINS, WIDTH)
        self.phase = nn.Parameter(torch.zeros(FRAMES, WIDTH))
        self.block = ConvBlock(WIDTH, 1)
        self.head = Dense(WIDTH, WEIGHTS * BINS)
        nn.init.zeros_(self.head.weight)
        nn.init.constant_(self.head.bias, 3.0)

    def forward(self, x: Tensor, estimate: Estimate, lengths: Tensor | None = None) -> Estimate:
        kept, marks = estimate.clean, mark_peaks(x, estimate.clean, estimate.beat_logit, lengths)
        removed = self.highpass(x, lengths) - kept
        return estimate._replace(clean=self.restore(kept, removed, marks, lengths))

    def arguments(self) -> dict[str, Any]:
        return {"follows_changes": self.follows_changes}

    def restore(
        self, kept: Tensor, removed: Tensor, marks: Tensor, lengths: Tensor | None = None
    ) -> Tensor:
        """``kept``, whose beats are at ``marks``, with the ECG that ``removed`` holds."""
        with without_autocast(kept):
            return kept + self._restored(Epochs(marks, BEFORE, AFTER, lengths), kept, removed)

    def _restored(self, layout: Epochs, kept: Tensor, removed: Tensor) -> Tensor:
        beats, count = self._describe(layout, kept, removed), layout.exists.shape[1]
        reach = _most_within(beats.seconds, layout.exists) if count > BEATS_PER_BLOCK else 0
        spectra = [
            self._correction(
                beats.span(start, start + BEATS_PER_BLOCK),
                beats.span(start - reach, start + BEATS_PER_BLOCK + reach),
            )
            for start in range(0, count, BEATS_PER_BLOCK)
        ]
        whole = F.pad(torch.cat(spectra, 1), (0, WINDOW // 2 + 1 - BINS)).mT
        return layout.paste(self.stft.inverse(whole, BEFORE + AFTER))

    def _describe(self, layout: Epochs, kept: Tensor, removed: Tensor) -> Beats:
        epochs = layout.cut(kept)
        shape = epochs[..., BEFORE - SHAPE_HALF : BEFORE + SHAPE_HALF + 1]
        shape = F.normalize(shape - shape.mean(-1, keepdim=True), dim=-1, eps=TINY_POWER)
        kept, removed = (self.stft(x).mT[..., :BINS] for x in (epochs, layout.cut(removed)))
        lags = torch.arange(FRAMES, device=kept.device) * self.stft.hop - BEFORE
        owned = layout.owns(lags).to(shape.dtype)[..., None]
        # Over several frames: a weight from a frame's own power would pull its mean towards zero.
        noise = moving_average(power(removed).mean(-1), 2, 2)[..., None] + FLOOR * _level(kept)
        usual = (noise * owned).sum(2, keepdim=True) / owned.sum(2, keepdim=True).clamp(min=1)
        index = torch.arange(shape.shape[1], device=shape.device).expand(len(shape), -1)
        return Beats(
            kept=kept,
            removed=removed,
            shape=shape,
            seconds=layout.fiducials.to(shape.dtype) / FS,
            parity=(1 - 2 * (index % 2)).to(shape.dtype),
            log_noise=(usual[:, :, 0, 0] + TINY_POWER).log(),
            weight=owned * 2 * usual / (usual + noise),  # a burst within a beat counts less
        )

    def _correction(self, own: Beats, others: Beats) -> Tensor:
        """The spectra to add to ``own`` beats."""
        least, most = self.tolerance(own.shape)
        tolerance = least + most * torch.sigmoid(own.log_noise - _level(own.kept)[..., 0, 0].log())
        correlation = own.shape @ others.shape.mT
        alike = ((correlation - 1) / tolerance[..., None]).exp()
        alike = alike * torch.sigmoid((correlation - LEAST_CORRELATION) / 0.03)
        apart = (own.seconds[..., None] - others.seconds[:, None]).abs()
        louder = others.log_noise[:, None] - own.log_noise[..., None]
        # The network shrinks a beat by its noise, so only equally noisy ones share its fault.
        peers = alike * (-0.7 * louder.abs()).exp()
        far, near, pairs = (
            (1 - (apart / span).square()).relu() for span in (REACH_S, NEAR_S, ALTERNANS_S)
        )
        pairs = pairs * alike * torch.sigmoid(1 - louder)
        signs = own.parity[..., None] * others.parity[:, None]

        steady = _mean(peers * far, others, others.removed)
        usual = _mean(peers * far, others, others.kept).value
        recent = _mean(peers * near, others, others.removed)
        swing, kept_swing = _swings(pairs, signs, others)
        whole_swing = swing.value + kept_swing
        quiet = _mean(
            alike * far * torch.sigmoid(-louder - QUIETER), others, others.kept + others.removed
        )
        change, clash = recent.value - steady.value, quiet.value - usual - steady.value
        deviation = own.kept - usual

        level = _level(usual) + FLOOR * (_level(own.removed) + _level(own.kept))
        powers = torch.stack(
            [
                *map(power, (steady.value, change, swing.value, clash, usual)),
                *map(power, (own.kept, own.removed, quiet.value)),
                *(each.noise for each in (steady, recent, swing, quiet)),
                *map(power, (deviation, kept_swing, whole_swing)),
            ]
        )
        powers = powers / level + FLOOR / 10
        of = Powers(*powers.unbind())

        def overlap(a: Tensor, b: Tensor) -> Tensor:
            return (a * b.conj()).real / level

        # What was shrunk lies along what was kept, and noise does not.
        along = overlap(steady.value, usual) / (of.usual * of.steady_noise).sqrt()
        lack = overlap(quiet.value - usual, usual) / (of.usual + of.quiet_noise)
        faded = overlap(deviation, usual) / (of.usual + of.deviation)
        in_step = overlap(swing.value, kept_swing) / (of.kept_swing * of.swing_noise).sqrt()
        upright = overlap(whole_swing, usual).abs() / (of.usual * of.swing_noise).sqrt()
        leanings = torch.stack([along, lack, faded, in_step, upright]).asinh()
        features = [powers.log() / 4 + 1, leanings]
        ratios = [
            (of.steady, of.steady_noise),
            (of.change, of.recent_noise),
            (of.whole_swing + of.swing_noise, of.swing_noise),
            (of.steady_noise, of.quiet_noise + of.clash),
            (of.removed, of.deviation + of.usual),
            (of.swing_noise, of.kept_swing),
        ]
        if self.follows_changes:
            nearest = (1 - (apart / NEAREST_S).square()).relu()
            # How the beats of these seconds differ from the usual one, and this one from those.
            drift = _mean(peers * near, others, others.kept).value - usual
            deviation = own.kept - _mean(peers * nearest, others, others.kept).value
            local = torch.stack([power(drift), power(deviation)]) / level + FLOOR / 10
            agrees = overlap(change, drift) / (local[0] * of.recent_noise).sqrt()
            scales = overlap(drift, usual) / (of.usual + local[0])
            features += [local.log() / 4 + 1, torch.stack([agrees, scales]).asinh()]
            ratios[4] = (of.removed, local[1] + of.usual)
        signal, noise = (torch.stack(each) for each in zip(*ratios, strict=True))
        gains = wiener_gain(signal, noise * self._factors(torch.cat(features)), floor=TINY_POWER)
        steady_gain, change_gain, swing_gain, quiet_gain, deviation_gain, lift = gains
        restored = steady_gain * steady.value
        restored = restored + quiet_gain * (quiet.value - usual - restored)
        alternans = swing_gain * swing.value + lift * kept_swing
        if self.follows_changes:
            restored = restored + _shrunk_share(local[0], of.recent_noise) * drift
        # Exclude alternans from a beat's deviation.
        return (
            restored + change_gain * change + alternans - deviation_gain * (deviation - kept_swing)
        )

    def _factors(self, features: Tensor) -> Tensor:
        """``(features, signals, beats, frames, bins)`` to the same for the noise factors."""
        frames = features.permute(1, 2, 3, 0, 4).flatten(3).flatten(0, 1)
        hidden = F.silu(self.embed(frames.to(self.phase.dtype)) + self.phase)
        logs = self.head(self.block(hidden)).to(features.dtype).clamp(-15, 15)
        return logs.reshape(*features.shape[1:4], -1, BINS).movedim(3, 0).exp()


def _shrunk_share(change: Tensor, noise: Tensor) -> Tensor:
    """About how much the network has taken from a change, against what it kept, by their powers.

    A change that stands far out of the noise is kept whole, and one far below it may be noise.
    This is not learned: it costs a little squared error, so training would switch it off.
    """
    noise = AT_POWER_RATIO * noise
    return 2 * MOST_SHRUNK * (change * noise).sqrt() / (change + noise)


def _mean(weights: Tensor, beats: Beats, spectra: Tensor) -> Mean:
    """Over ``beats``, by ``(signals, own, beats)`` weights."""
    count = _total(weights, beats.weight) + 1e-6
    sums = _total(weights, torch.view_as_real(beats.weight * spectra))
    noise = _total(weights.square(), beats.weight.square() * power(beats.removed))
    return Mean(torch.view_as_complex(sums) / count, noise / count.square())


def _swings(weights: Tensor, signs: Tensor, beats: Beats) -> tuple[Mean, Tensor]:
    """Half the difference between the beats of a beat's own parity and the others.

    First in what was removed, then in what was kept. Where either kind is missing there is none.
    """
    same, other = (weights * (1 + side * signs) / 2 for side in (1, -1))
    spectra = torch.cat([beats.removed, beats.kept], -1)
    first, second = _mean(same, beats, spectra), _mean(other, beats, spectra)
    count = torch.minimum(*(_total(each, beats.weight) for each in (same, other)))
    half = (count - 0.5).clamp(0, 1) / 2
    removed, kept = (half * (first.value - second.value)).chunk(2, -1)
    return Mean(removed, (first.noise + second.noise) / 4), kept


def _total(weights: Tensor, values: Tensor) -> Tensor:
    return (weights @ values.flatten(2)).unflatten(2, values.shape[2:])


def _level(spectra: Tensor) -> Tensor:
    return power(spectra).mean((2, 3), keepdim=True) + TINY_POWER


def _most_within(seconds: Tensor, exists: Tensor) -> int:
    """The most beats that follow any one within ``REACH_S``."""
    times = torch.where(exists, seconds, math.inf)
    ahead = torch.searchsorted(times, times + REACH_S)
    following = ahead - torch.arange(times.shape[1], device=times.device)
    return largest(following, round(REACH_S / REFRACTORY_S))
