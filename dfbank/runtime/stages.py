"""The steps of a stream. Each takes the next ``(leads, time)`` samples and gives what is ready.

None has arithmetic of its own: each runs the offline code, on its state or on a short buffer.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Protocol

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.nn.networks.live_network import HOP
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.stage import Estimate
from dfbank.runtime.high_band import high_band_reach, with_high_band
from dfbank.runtime.live_findings import PREVIEW, LiveFindings
from dfbank.transforms.causal import Past, State


class Stage(Protocol):
    def __call__(self, samples: Tensor, is_last: bool) -> Tensor: ...


class Buffer:
    """The recent part of ``(..., time)`` signals, indexed from their start."""

    def __init__(self) -> None:
        self.start, self.end, self.samples = 0, 0, torch.empty(0)

    def add(self, samples: Tensor) -> None:
        self.samples = torch.cat([self.samples.to(samples), samples], -1)
        self.end += samples.shape[-1]

    def between(self, first: int, stop: int) -> Tensor:
        return self.samples[..., first - self.start : stop - self.start]

    def forget(self, before: int, grid: int = 1) -> None:
        """Drop the samples before an index, rounded down to a multiple of ``grid``."""
        start = max(min(before, self.end) // grid * grid, self.start)
        self.start, self.samples = start, self.between(start, self.end)

    def take(self, stop: int) -> Tensor:
        """The samples before an index, which are then forgotten."""
        taken = self.between(self.start, max(stop, self.start))
        self.forget(stop)
        return taken


class OverlapSave:
    """Any function whose output depends on no input further than ``behind`` and ``ahead``.

    It gives ``ratio`` samples for each, and treats signals alike that start ``grid`` apart.
    """

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        behind: int,
        ahead: int,
        grid: int,
        ratio: Fraction = Fraction(1),
    ) -> None:
        self.function, self.behind, self.ahead, self.grid = function, behind, ahead, grid
        self.up, self.down = ratio.as_integer_ratio()
        self.buffer, self.done = Buffer(), 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.buffer.add(samples)
        ready = -((self.buffer.end - (0 if is_last else self.ahead)) * self.up // -self.down)
        if ready <= self.done:
            return samples[..., :0]
        first = self.buffer.start * self.up // self.down
        result = self.function(self.buffer.samples)[..., self.done - first : ready - first]
        self.done = ready
        self.buffer.forget(ready * self.down // self.up - self.behind, self.grid)
        return result


class FlagList:
    """Collects what ``LiveFindings`` finds, until the stream gives it out.

    Attributes:
        flags, beats: as in ``Found``. The flags are indexed from ``lag`` samples before the start.
    """

    def __init__(self, model: PilotDenoiser, lag: int) -> None:
        self.lag, self.flags = lag, Buffer()
        self.beats: list[tuple[int, int]] = []
        self._findings = LiveFindings(model, lag)
        self._state: State = ()

    def add(self, signal: Tensor, estimate: Estimate, preview: Estimate) -> None:
        """``signal`` is the input as it comes, which ``estimate`` trails by ``lag``."""
        past = Past(self._state)
        found = self._findings(past.delay(signal, self.lag), estimate, preview)
        self.flags.add(found.flags)
        self.beats += found.beats
        self._state = past.state


class InHops:
    """Cuts ``(..., time)`` into whole hops. At the end, it holds the last sample for ``more``."""

    def __init__(self, more: int) -> None:
        self.more, self.length, self._waiting = more, 0, Buffer()

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        if samples.shape[-1]:
            self._waiting.add(samples)
            self.length, self._latest = self._waiting.end, samples[..., -1:]
        if is_last:
            count = self.more + -(self.length + self.more) % HOP
            self._waiting.add(self._latest.expand(*self._latest.shape[:-1], count))
        return self._waiting.take(self._waiting.end // HOP * HOP)


class LiveStage:
    """The live enhancer, which carries its own state and so never works on a sample twice."""

    def __init__(self, model: LiveEnhancer, flags: FlagList | None) -> None:
        self.model, self.flags = model, flags
        self.hops, self.outputs = InHops(model.delay), Buffer()
        self.state: State = ()

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        if not (ready := self.hops(samples, is_last)).shape[-1]:
            return samples[:, :0]
        (estimate, preview), self.state = self.model.step(ready, self.state)
        if self.flags is not None:
            self.flags.add(ready, estimate, preview)
        self.outputs.add(estimate.clean.to(samples))
        self.outputs.forget(self.model.delay)
        return self.outputs.take(self.hops.length + self.model.delay)


class FlaggingStage:
    """Passes on the ``clean`` of a stage that gives ``Estimate.stacked``, and flags it.

    The estimate serves as its own preview, so the flags wait for that much more of it.
    """

    def __init__(self, estimates: Stage, flags: FlagList) -> None:
        self.estimates, self.flags = estimates, flags
        self.inputs, self.hops = Buffer(), InHops(PREVIEW)
        self.state: State = ()

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.inputs.add(samples)
        if not (stack := self.estimates(samples, is_last)).shape[-1]:
            return samples[:, :0]
        given = self.inputs.take(self.inputs.start + stack.shape[-1])
        if (ready := self.hops(torch.cat([given[:, None], stack], 1), is_last)).shape[-1]:
            past = Past(self.state)
            late = past.delay(ready[:, 1:].mT, PREVIEW)
            self.flags.add(
                ready[:, 0], Estimate(*late.unbind(2)), Estimate(*ready[:, 1:3].unbind(1))
            )
            self.state = past.state
        return stack[:, 0]


class HighBandStage:
    """Runs stages that go through 360 Hz, and adds what is to be kept of the band above.

    They lag by more than it looks ahead in the input, so it waits only for their output.
    """

    def __init__(self, stages: Sequence[Stage], ratio: Fraction) -> None:
        self.stages, self.ratio = stages, ratio
        self.behind, self.ahead = high_band_reach(ratio)
        self.inputs, self.outputs, self.done = Buffer(), Buffer(), 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.inputs.add(samples)
        for stage in self.stages:
            samples = stage(samples, is_last)
        self.outputs.add(samples)
        ready = self.inputs.end if is_last else self.outputs.end - self.ahead
        if ready <= self.done:
            return samples[:, :0]
        clean = F.pad(self.outputs.samples, (0, self.inputs.end - self.outputs.end))
        result, start = with_high_band(self.inputs.samples, clean, self.ratio), self.inputs.start
        result, self.done = result[:, self.done - start : ready - start], ready
        for each in (self.inputs, self.outputs):
            each.forget(ready - self.behind, self.ratio.denominator)
        return result
