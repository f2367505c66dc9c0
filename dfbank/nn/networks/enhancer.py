"""The default enhancer."""

from collections.abc import Iterable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in, find_class
from dfbank.nn.base import REACH_S, TINY_POWER
from dfbank.nn.batching import (
    NETWORK_LOAD,
    batched_by_length,
    in_batches,
    in_padded_batches,
    rows_per_call,
)
from dfbank.nn.networks.gate import UncertaintyGate
from dfbank.nn.networks.network import Network
from dfbank.nn.networks.peers import choose_peers
from dfbank.nn.networks.pilot import Heads, PilotDenoiser
from dfbank.nn.networks.settings import GATE, ORDER, RESTORER
from dfbank.nn.networks.stage import Estimate, Stage
from dfbank.nn.networks.windows import cut_windows, join_windows
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.swt import Octaves

# By ``window_s``, the samples in a window and in its overlap with the next.
WINDOWINGS = {10.0: (3600, 900), 11.5: (4140, 540)}
STAGE_LOAD = 8
OCTAVES = 5
PARTS = ("bank-learning", "lot", "octaves", "attention", "gain", "pilot", "mean-removal")


@built_in("enhancer")
class Enhancer(PilotDenoiser):
    """A filter bank, a network that sets its gains, and stages before and after them.

    It estimates the clean ECG, high-passed at 0.5 Hz, from cross-faded windows. The 32-band bank
    runs twice oversampled, and wavelets split band 0 down to 0.35 Hz. Attention lets each moment
    draw on the same phase of the other beats in its window.

    A new one has random weights; ``dfbank.load("enhancer")`` gives the trained one.

    Args:
        width: channels at the frame rate, a multiple of 32.
        core_width: channels in the core, a multiple of 32.
        depth: blocks of convolution and attention in the core.
        joint: add attention across the leads of one heart.
        uncertainty: add a head for the expected error, for the probability that no ECG is
            present, and for that of a ventricular run.
        stages: ``Stage`` modules or their names, in order. By default there is only an
            ``UncertaintyGate``, and that only with ``uncertainty``.
        window_s: 10, or 11.5 with less overlap, which takes less work.
        calibration: the numbers that turn the uncertainty head into quality flags.
        without: for ablations, any of ``PARTS`` to leave out. Without ``lot``, the bank starts
            from random filters.
        learnable: whether the parameters take gradients.

    Attributes:
        bank, network: the filter bank and the network.
        stages: an ``nn.ModuleDict`` by name, whose entries may be replaced, added or deleted.
    """

    takes_float64 = True

    def __init__(
        self,
        width: int = 96,
        core_width: int = 160,
        depth: int = 3,
        *,
        joint: bool = False,
        uncertainty: bool = False,
        stages: Iterable[Stage | str] | None = None,
        window_s: float = 10.0,
        calibration: dict[str, float] | None = None,
        without: Sequence[str] = (),
        learnable: bool = True,
    ) -> None:
        without = [without] if isinstance(without, str) else list(without)
        super().__init__(
            width=width, core_width=core_width, depth=depth, joint=joint, uncertainty=uncertainty,
            window_s=window_s, calibration=calibration, without=without, learnable=learnable,
        )  # fmt: skip
        if unknown := [part for part in without if part not in PARTS]:
            raise DfbankError(
                f"the enhancer has no part {unknown[0]!r}: choose from {', '.join(PARTS)}"
            )
        if window_s not in WINDOWINGS:
            raise DfbankError(f"window_s must be 10 or 11.5, not {window_s}")
        self.is_joint, self.without, self.windowing = joint, without, WINDOWINGS[window_s]
        self.bank = FilterBank(hop=16, learnable="bank-learning" not in without)
        self.octaves = Octaves("db2", 0 if "octaves" in without else OCTAVES)
        parts = self.bank.bands + self.octaves.levels
        self.network = Network(
            2 * parts, 2 * parts + self.bank.hop, width, core_width, depth,
            "attention" not in without, joint, uncertainty,
        )  # fmt: skip
        modules = map(_as_stage, [GATE] * uncertainty if stages is None else stages)
        self.stages = nn.ModuleDict()
        for stage in modules:
            self.stages[stage.architecture or type(stage).__name__] = stage
        if "lot" in without:
            nn.init.normal_(next(self.bank.parameters()))
        self.register_load_state_dict_pre_hook(_rename_older_weights)
        self.requires_grad_(learnable)

    @property
    def gate(self) -> UncertaintyGate | None:
        return next((each for each in self._stages if isinstance(each, UncertaintyGate)), None)

    @property
    def reach_s(self) -> float:  # type: ignore[override]
        beyond = sum(stage.reach_s for stage in self._stages)
        return max(REACH_S, beyond + 2 * self.windowing[0] / self.fs)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"stages": self._stages}

    def estimate_with(
        self,
        heads: Heads | None,
        x: Tensor,
        *,
        joint: bool = False,
        refine: bool = True,
        peers: Tensor | None = None,
    ) -> tuple[Estimate, Tensor]:
        if peers is not None:
            draft, further = self._split(self._enhance(heads, x, peers))
            return self._refined(x, draft) if refine else draft, further
        return self.estimate_many([x], heads, joint=joint, refine=refine)[0]

    def many(self, signals: Sequence[Tensor]) -> list[Tensor]:
        return [each.clean for each, _ in self.estimate_many(signals)]

    @property
    def _stages(self) -> list[Any]:
        return list(self.stages.values())

    def estimate_many(
        self,
        signals: Sequence[Tensor],
        heads: Heads | None = None,
        *,
        joint: bool = False,
        refine: bool = True,
    ) -> list[tuple[Estimate, Tensor]]:
        """The windows of all the signals share batches, whatever their lengths."""
        # This only guards against overflow: each window is standardised again.
        standard = [standardise(x) for x in signals]
        rows = [each for each, _, _ in standard]
        outputs = self._jointly(heads, rows, signals) if joint else self._separately(heads, rows)
        estimates, furthers = zip(*map(self._split, outputs), strict=True)
        finals = self._each_refined(rows, estimates) if refine and self.stages else estimates
        return [
            self._shaped(estimate.scaled(scale), further, x)
            for x, estimate, further, (_, _, scale) in zip(
                signals, finals, furthers, standard, strict=True
            )
        ]

    def _separately(self, heads: Heads | None, signals: Sequence[Tensor]) -> list[Tensor]:
        """The network's ``(signals, outputs, time)`` for each ``(signals, time)``."""
        windows = [cut_windows(rows, *self.windowing) for rows in signals]
        results = batched_by_length(partial(in_batches, partial(self._enhance, heads)), windows)
        return [
            join_windows(result, rows.shape[-1], *self.windowing)
            for rows, result in zip(signals, results, strict=True)
        ]

    def _jointly(
        self, heads: Heads | None, rows: Sequence[Tensor], signals: Sequence[Tensor]
    ) -> list[Tensor]:
        """The same for the rows of several ``(..., leads, time)``, which have as many leads."""
        if not self.is_joint or signals[0].ndim < 2:
            raise DfbankError("joint needs an enhancer with joint=True, and (..., leads, time)")
        leads = signals[0].shape[-2]

        def enhance(sets: Tensor) -> Tensor:
            stack = self._enhance(heads, sets.flatten(0, 1), choose_peers(sets))
            return stack.unflatten(0, (-1, leads))

        def in_sets(windows: Tensor) -> Tensor:
            sets = windows.unflatten(0, (-1, leads))
            return in_batches(enhance, sets, NETWORK_LOAD * leads).flatten(0, 1)

        windows = (cut_windows(each, *self.windowing).unflatten(0, (-1, leads)) for each in rows)
        results = batched_by_length(in_sets, [each.transpose(1, 2) for each in windows])
        return [
            join_windows(result.transpose(1, 2), x.shape[-1], *self.windowing).flatten(0, 1)
            for x, result in zip(rows, results, strict=True)
        ]

    def _each_refined(self, rows: Sequence[Tensor], drafts: Sequence[Estimate]) -> list[Estimate]:
        """Signals of unequal length go through the stages together, if all of those can."""
        if len(rows) == 1 or not all(stage.takes_lengths for stage in self._stages):
            return list(map(self._refined, rows, drafts))

        def refine(x: Tensor, stack: Tensor, lengths: Tensor | None) -> Tensor:
            final = self._refined(x, Estimate(*stack.unbind(1)), lengths)
            return final._replace(draft=None).stacked()

        stacks = in_padded_batches(refine, STAGE_LOAD, rows, [each.stacked() for each in drafts])
        return [
            Estimate(*stack.unbind(1))._replace(draft=draft.clean)
            for stack, draft in zip(stacks, drafts, strict=True)
        ]

    def _refined(self, signals: Tensor, draft: Estimate, lengths: Tensor | None = None) -> Estimate:
        """The network's estimate through each stage in turn, a few signals at a time."""
        if not self.stages:
            return draft

        def refine(x: Tensor, estimate: Estimate) -> Estimate:
            estimate = estimate._replace(draft=estimate.clean)
            for stage in self._stages:
                estimate = stage(x, estimate) if lengths is None else stage(x, estimate, lengths)
            return estimate

        if lengths is not None or (count := rows_per_call(signals, STAGE_LOAD)) is None:
            return refine(signals, draft)
        spans = [slice(first, first + count) for first in range(0, len(signals), count)]
        return Estimate.cat([refine(signals[at], draft.map(itemgetter(at))) for at in spans])

    def _enhance(self, heads: Heads | None, windows: Tensor, *peers: Tensor) -> Tensor:
        windows, _, scale = standardise(windows)
        for stage in self._stages:
            windows = stage.prepare(windows)
        subbands = self.bank(windows)
        parts = torch.cat([self.octaves(subbands[:, 0]), subbands[:, 1:]], 1).transpose(1, 2)
        # The level leaves out what is below 1.4 Hz, so wander does not shrink the beats.
        fast = parts[..., max(self.octaves.levels - 2, 1) :]
        # Not a sum: ONNX's optimiser takes so small a term for zero, and drops it.
        level = fast.square().mean((1, 2), keepdim=True).clamp(min=TINY_POWER).sqrt()
        estimate, further = self._blend(parts, level, windows.shape[-1], *peers, heads=heads)
        if "mean-removal" not in self.without:
            estimate = estimate._replace(clean=estimate.clean - estimate.clean.mean(-1, True))
        return estimate.scaled(scale).stacked(*further)


def _as_stage(stage: Stage | str) -> Stage:
    module = find_class(stage)() if isinstance(stage, str) else stage
    if not isinstance(module, Stage):
        raise DfbankError(f"a stage must be a dfbank.nn.Stage, or one of {', '.join(ORDER)}")
    return module


def _rename_older_weights(_: nn.Module, state: dict[str, Tensor], prefix: str, *__: Any) -> None:
    """Before format 3, the second stage was the attribute ``restorer``."""
    old = f"{prefix}restorer."
    for name in [name for name in state if name.startswith(old)]:
        state[f"{prefix}stages.{RESTORER}.{name.removeprefix(old)}"] = state.pop(name)
