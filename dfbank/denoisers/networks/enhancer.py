"""The default enhancer."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from dfbank.beats.peaks import mark_peaks
from dfbank.denoisers.base import TINY_POWER, standardise
from dfbank.denoisers.batching import CPU_SAMPLES, batched_by_length, in_batches
from dfbank.denoisers.networks.caution import RUN_WEIGHT, Caution
from dfbank.denoisers.networks.hum import HumCanceller
from dfbank.denoisers.networks.network import Network
from dfbank.denoisers.networks.peers import choose_peers
from dfbank.denoisers.networks.pilot import Estimate, PilotDenoiser, rescaled
from dfbank.denoisers.networks.restorer import REACH_S, Restorer
from dfbank.denoisers.networks.windows import cut_windows, join_windows
from dfbank.errors import DfbankError
from dfbank.rates import FS
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.swt import Octaves

# In samples: a window and its overlap with the next, as trained and with ``long_windows``.
WINDOWING = (3600, 900)
LONG_WINDOWING = (4140, 540)
FINISH_SAMPLES = 2**18
OCTAVES = 5
PARTS = ("bank-learning", "lot", "octaves", "attention", "gain", "pilot")


class Enhancer(PilotDenoiser):
    """Estimates the clean ECG, high-passed at 0.5 Hz, from cross-faded windows of about 10 s.

    The 32-band bank runs twice oversampled, and wavelets split band 0 down to 0.35 Hz.
    Attention lets each moment draw on the same phase of the other beats in its window.

    Args:
        width: channels at the frame rate, a multiple of 32.
        core_width: channels in the core, a multiple of 32.
        depth: stages in the core.
        zero_mean: remove each window's mean from the output. The QT benchmark scores the level.
        without: for ablations, one of ``PARTS`` to leave out. ``lot`` starts from random filters.
        learnable: whether the parameters take gradients.
        judges: also estimate the error, doubt and ventricular runs, and hand those two through.
        joint: let the leads of one heart draw on each other, if they are given together.
        restores: follow the network with the second stage, ``Restorer``.
        cancels_hum: subtract strong mains hum before the network.
        run_weight: how much the chance of a ventricular run counts towards handing through,
            beside doubt at 1. More keeps such rhythms more surely, and leaves more noise in.
        long_windows: use windows of 11.5 s that overlap by 1.5 s, for 10 s and 2.5 s: less work.
    """

    architecture = "enhancer"

    def __init__(
        self,
        width: int = 96,
        core_width: int = 160,
        depth: int = 3,
        zero_mean: bool = True,
        without: str | None = None,
        learnable: bool = False,
        judges: bool = False,
        joint: bool = False,
        restores: bool = False,
        cancels_hum: bool = False,
        run_weight: float = RUN_WEIGHT,
        long_windows: bool = False,
    ) -> None:
        super().__init__(
            width=width, core_width=core_width, depth=depth, zero_mean=zero_mean, without=without,
            learnable=learnable, judges=judges, joint=joint, restores=restores,
            cancels_hum=cancels_hum, run_weight=run_weight, long_windows=long_windows,
        )  # fmt: skip
        if without not in (None, *PARTS):
            raise DfbankError(
                f"the enhancer has no part {without!r}: choose from {', '.join(PARTS)}"
            )
        self.zero_mean, self.judges, self.is_joint = zero_mean, judges, joint
        self.has_gain, self.has_pilot = without != "gain", without != "pilot"
        self.bank = FilterBank(hop=16, learnable=without != "bank-learning")
        self.octaves = Octaves("db2", 0 if without == "octaves" else OCTAVES)
        parts = self.bank.bands + self.octaves.levels
        self.network = Network(
            2 * parts, 2 * parts + self.bank.hop, width, core_width, depth,
            without != "attention", joint, judges,
        )  # fmt: skip
        self.windowing = LONG_WINDOWING if long_windows else WINDOWING
        self.hum = HumCanceller(self.windowing[0]) if cancels_hum else torch.nn.Identity()
        self.caution = Caution(run_weight)
        self.restorer = Restorer() if restores else None
        if restores:
            self.reach_s = REACH_S + 2 * self.windowing[0] / FS
        if without == "lot":
            torch.nn.init.normal_(next(self.bank.parameters()))
        self.requires_grad_(learnable)

    def assess(self, x: Tensor, joint: bool = False) -> Estimate:
        """With ``joint``, ``x`` is ``(..., leads, time)``: the leads of one heart."""
        return self.assess_many([x], joint)[0]

    def many(self, signals: Sequence[Tensor]) -> list[Tensor]:
        """The windows of all the signals share batches, whatever their lengths."""
        return [each.clean for each in self.assess_many(signals)]

    def draft(self, x: Tensor, peers: Tensor | None = None) -> Estimate:
        if peers is not None:
            return Estimate(*self._enhance(x, peers).unbind(1))
        rows, _, scale = standardise(x)
        return Estimate.of(self._drafts([rows])[0], scale, x.shape)

    def joint_draft(self, x: Tensor) -> Estimate:
        """What the network alone says of ``(..., leads, time)``: the leads of one heart."""
        rows, _, scale = standardise(x)
        return Estimate.of(self._joint_draft(rows, x), scale, x.shape)

    def restored(self, x: Tensor) -> Tensor:
        """``(signals, time)`` through both stages, with a gradient for the second alone."""
        assert self.restorer is not None
        with torch.no_grad():
            clean, logits, *_ = self.draft(x)
            removed, marks = self.caution.highpass(x) - clean, mark_peaks(x, clean, logits)
        return self.restorer(clean, removed, marks)

    def assess_many(self, signals: Sequence[Tensor], joint: bool = False) -> list[Estimate]:
        # This only guards against overflow: each window is standardised again.
        standard = [standardise(x) for x in signals]
        rows = [each for each, _, _ in standard]
        if joint:
            drafts = [self._joint_draft(*each) for each in zip(rows, signals, strict=True)]
        else:
            drafts = self._drafts(rows)
        if self.judges or self.restorer is not None:
            drafts = [torch.cat([x[:, None], y], 1) for x, y in zip(rows, drafts, strict=True)]
            drafts = [in_batches(self._finish, stack, FINISH_SAMPLES) for stack in drafts]
        return [
            Estimate.of(outputs, scale, x.shape)
            for x, outputs, (_, _, scale) in zip(signals, drafts, standard, strict=True)
        ]

    def _drafts(self, signals: Sequence[Tensor]) -> list[Tensor]:
        """The network's ``(signals, outputs, time)`` for each ``(signals, time)``."""
        windows = [cut_windows(rows, *self.windowing) for rows in signals]
        results = batched_by_length(partial(in_batches, self._enhance), windows)
        return [
            join_windows(result, rows.shape[-1], *self.windowing)
            for rows, result in zip(signals, results, strict=True)
        ]

    def _joint_draft(self, rows: Tensor, x: Tensor) -> Tensor:
        """The same for the rows of one ``(..., leads, time)``."""
        leads = x.shape[-2]

        def enhance(sets: Tensor) -> Tensor:
            return self._enhance(sets.flatten(0, 1), choose_peers(sets)).unflatten(0, (-1, leads))

        sets = cut_windows(rows, *self.windowing).unflatten(0, (-1, leads)).transpose(1, 2)
        results = in_batches(enhance, sets.flatten(0, 1), CPU_SAMPLES // leads)
        results = results.unflatten(0, sets.shape[:2]).transpose(1, 2)
        return join_windows(results, rows.shape[-1], *self.windowing).flatten(0, 1)

    def _finish(self, stack: Tensor) -> Tensor:
        """The final outputs from the input and the network's: restored, or handed through."""
        signals, draft, logits, *verdicts = stack.unbind(1)
        clean, through = draft, self.caution.highpass(signals)
        if self.restorer is not None:
            clean = self.restorer(clean, through - clean, mark_peaks(signals, clean, logits))
        if self.judges:
            share, removed = self.caution.share(*verdicts[1:]), through - clean
            left_in = share.square() * self.caution.smooth(removed.square())
            verdicts[0] = (verdicts[0].square() + left_in).clamp(min=TINY_POWER).sqrt()
            clean = clean + share * removed
            verdicts.append(draft)
        return torch.stack([clean, logits, *verdicts], 1)

    def _enhance(self, windows: Tensor, *peers: Tensor) -> Tensor:
        windows, _, scale = standardise(windows)
        subbands = self.bank(self.hum(windows))
        parts = torch.cat([self.octaves(subbands[:, 0]), subbands[:, 1:]], 1).transpose(1, 2)
        # The level leaves out what is below 1.4 Hz, so wander does not shrink the beats.
        fast = parts[..., max(self.octaves.levels - 2, 1) :]
        # Not a sum: ONNX's optimiser takes so small a term for zero, and drops it.
        level = fast.square().mean((1, 2), keepdim=True).clamp(min=TINY_POWER).sqrt()
        outputs = self._blend(parts, level, windows.shape[-1], *peers)
        if self.zero_mean:
            clean, rest = outputs.tensor_split([1], 1)
            outputs = torch.cat([clean - clean.mean(-1, keepdim=True), rest], 1)
        return rescaled(outputs, scale)
