"""Put a stream's stages together for a method, and run them with a fixed delay."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfbank.beats import prompt
from dfbank.beats.detector import BeatDetector
from dfbank.errors import DfbankError
from dfbank.nn.base import evaluating
from dfbank.nn.calling import Caller
from dfbank.nn.networks import small_enhancer
from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.nn.networks.live_network import HOP
from dfbank.rates import FS
from dfbank.runtime.detector_stages import (
    DetectorStage,
    EachLead,
    FilterBankStage,
    MarksAtOwnRate,
    PromptStage,
)
from dfbank.runtime.devices import at_precision, has_float64
from dfbank.runtime.gaps import hold_gaps
from dfbank.runtime.high_band import high_band_reach, is_full_band
from dfbank.runtime.live_findings import PREVIEW
from dfbank.runtime.stages import (
    Buffer,
    FlaggingStage,
    FlagList,
    HighBandStage,
    LiveStage,
    OverlapSave,
    Stage,
)
from dfbank.transforms.resample import (
    STREAMING_S,
    at_own_rate,
    half_length,
    rate_ratio,
    reach,
    resample,
)

# However much is pushed at once, the stages see no more of a lead than this.
MOST_AT_ONCE = 2**16
# For the detector that does not wait, the resampler looks about this far ahead.
PROMPT_RESAMPLING_S = 0.03


class Route:
    """The way of a stream's samples through a denoiser, or through a ``BeatDetector``.

    Attributes:
        delay: how many samples at the caller's rate a result waits for.
    """

    def __init__(
        self,
        model: Any,
        fs: float,
        device: torch.device,
        precision: str,
        is_prompt: bool,
        has_flags: bool,
    ) -> None:
        self.model, self.device, self.precision = model, device, precision
        self.is_prompt, self.has_flags, self._caller = is_prompt, has_flags, Caller(model)
        self.gives_marks = isinstance(model, BeatDetector)
        self.ratio = ratio = rate_ratio(fs, FS if self.gives_marks else model.fs)
        self.is_full_band = not self.gives_marks and ratio < 1 and is_full_band(model)
        if is_prompt:
            self.crossings = max(math.floor(PROMPT_RESAMPLING_S * min(fs, FS)), 1)
            ahead = prompt.AHEAD
        elif self.gives_marks:
            self.crossings, ahead = half_length(ratio, STREAMING_S), model.ahead
        else:
            self.crossings = half_length(ratio, model.resampling_s, model.fs)
            self.behind, self.ahead = _spans(model)
            waits = has_flags and not isinstance(model, LiveEnhancer)
            flags = (PREVIEW + HOP + math.ceil(ratio)) * waits
            ahead = self.ahead + max(reach(1 / ratio, self.crossings), flags)
        self.delay = reach(ratio, self.crossings) + math.ceil(ahead / ratio)
        self.delay += high_band_reach(ratio)[1] if self.is_full_band else 0

    def stages(self, line: "Line", leads: int) -> list[Stage]:
        """New ones for ``line``, which gives them each lead less its ``origin``."""
        first = self._resampler(self.ratio)
        if self.gives_marks:
            detector = PromptStage if self.is_prompt else partial(DetectorStage, self.model)
            marks = partial(MarksAtOwnRate, self.ratio)
            return [first, EachLead(detector, leads), EachLead(marks, leads)]
        stages = [first, self._denoiser(line, leads), self._resampler(1 / self.ratio)]
        return [HighBandStage(stages, self.ratio)] if self.is_full_band else stages

    @contextmanager
    def computing(self) -> Iterator[None]:
        """The live enhancer's many small operations gain from inference mode, and it has no part
        that acts otherwise in training. Another model might keep tensors that it made there."""
        is_live = isinstance(self.model, LiveEnhancer)
        with (
            torch.inference_mode() if is_live else torch.no_grad(),
            at_precision(self.device, self.precision),
            evaluating(None if is_live else self.model),
        ):
            yield

    def flag_list(self) -> FlagList | None:
        lag = self.model.delay if isinstance(self.model, LiveEnhancer) else PREVIEW
        return FlagList(self.model, lag) if self.has_flags else None

    def check_spans(self) -> None:
        """Warn if a model's result depends on more than it says."""
        stage = self._buffered(self._denoised)
        length = 2 * (self.behind + self.ahead + stage.grid) + 7
        x = torch.randn(1, length, generator=torch.Generator().manual_seed(0)).to(self.device)
        cuts = [length // 2, length * 3 // 4]
        with self.computing():
            parts = [stage(part, n == 2) for n, part in enumerate(x.tensor_split(cuts, -1))]
            whole = self._denoised(x)
        if not whole.is_meta and (torch.cat(parts, -1) - whole).abs().max() > 1e-3 * whole.std():
            warnings.warn(
                "this model depends on more of the signal than it says, so its stream will differ "
                "from denoise: raise its ahead_s or behind_s, or give its stride as hop",
                stacklevel=3,
            )

    def _denoiser(self, line: "Line", leads: int) -> Stage:
        model = self.model
        if isinstance(model, LiveEnhancer):
            return LiveStage(model, line.flags)
        if model.beat_detector is not None:
            return EachLead(partial(FilterBankStage, model), leads)
        if line.flags is not None:
            return FlaggingStage(self._buffered(lambda x: model.estimate(x).stacked()), line.flags)
        if model.keeps_offset is None:  # then it must see the offset, as it would in ``denoise``
            return self._buffered(lambda x: self._denoised(x + line.origin.to(x)))
        return self._buffered(self._denoised)

    def _denoised(self, x: Tensor) -> Tensor:
        return self.model(x) if self.model.takes_float64 else self._caller(x).to(x)

    def _buffered(self, function: Any) -> OverlapSave:
        return OverlapSave(function, self.behind, self.ahead, math.lcm(self.model.hop, HOP))

    def _resampler(self, ratio: Fraction) -> Stage:
        if ratio == 1:
            return lambda samples, is_last: samples
        margin = reach(ratio, self.crossings)
        function = partial(resample, ratio=ratio, crossings=self.crossings)
        return OverlapSave(function, margin, margin, ratio.denominator, ratio)


def _spans(model: Any) -> tuple[int, int]:
    """In its own samples, how far behind and ahead a model that can stream looks."""
    if model.ahead_s is None:  # the small enhancer, the filter bank, and those made like them
        return small_enhancer.BEHIND, model.ahead
    behind_s = model.reach_s if model.behind_s is None else model.behind_s
    spans = {"behind_s": behind_s, "ahead_s": model.ahead_s}
    for name, seconds in spans.items():
        if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
            raise DfbankError(f"the model's {name} must be zero or more seconds, not {seconds!r}")
    if not isinstance(model.hop, int) or model.hop < 1:
        raise DfbankError(f"the model's hop must be a number of samples, not {model.hop!r}")
    behind, ahead = (math.ceil(round(seconds * model.fs, 6)) for seconds in spans.values())
    return behind, ahead


class Line:
    """Takes ``(leads, time)`` float64 through a route, and gives each sample back ``delay`` later.

    Attributes:
        origin: each lead's first finite sample, or zero until it has come. The stages get the
            samples less that. So a gap at the start is zeros whatever follows it, and an offset
            costs no digits on a device without float64.
        flags: what has been found and not yet given out, if the route has flags.
    """

    def __init__(self, route: Route, like: Tensor) -> None:
        self.route, self.flags = route, route.flag_list()
        self.origin = like.new_zeros(len(like), 1)
        self._latest = torch.full_like(self.origin, torch.nan)
        self._is_waiting = True  # for a lead's first finite sample
        self._stages: Sequence[Stage] = route.stages(self, len(like))
        self._inputs, self._outputs, self._fed = Buffer(), Buffer(), 0

    def push(self, samples: Tensor) -> Tensor:
        self._inputs.add(samples)
        return self._give(self._inputs.end - self.route.delay, False)

    def flush(self) -> Tensor:
        return self._give(self._inputs.end, True)

    def take_flags(self, first: int, stop: int) -> Tensor:
        """The ``(leads, 3, time)`` flags of these samples, which are then forgotten."""
        assert self.flags is not None
        if first == stop:
            return self.origin.new_empty(len(self.origin), 3, 0)
        stored, places = self.flags.flags, self._flag_place(np.arange(first, stop + 1))
        index = torch.from_numpy(places[:-1] - stored.start).to(stored.samples.device)
        flags = stored.samples.index_select(-1, index).to(self.origin.device)
        stored.forget(int(places[-1]))
        return flags

    def take_beats(self) -> list[list[int]]:
        """Each lead's beats that have been found since the last call, at the caller's rate."""
        assert self.flags is not None
        found: list[list[int]] = [[] for _ in range(len(self.origin))]
        for lead, place in self.flags.beats:
            if (sample := at_own_rate(place, self.route.ratio)) < self._inputs.end:
                found[lead].append(sample)
        self.flags.beats = []
        return found

    def _give(self, until: int, is_last: bool) -> Tensor:
        if until > self._inputs.start and (is_last or not self._has_reached(until)):
            with self.route.computing():
                self._feed(is_last)
        if not (count := (inputs := self._inputs.take(until)).shape[-1]):
            return inputs
        if is_last and self.route.gives_marks:  # a beat may have been rounded past the end
            marks = self._outputs.samples
            marks[:, count - 1] = marks[:, count - 1 :].amax(-1)
        # Zero times what is not finite is NaN.
        return torch.add(self._outputs.take(until), inputs, alpha=0)

    def _has_reached(self, until: int) -> bool:
        """Whether the outputs before this sample are there, and their flags, which can be later."""
        has_flags = self.flags is None or self.flags.flags.end > self._flag_place(until - 1)
        return has_flags and self._outputs.end >= until

    def _flag_place(self, sample: Any) -> Any:
        """Where the flags of a sample at the caller's rate, or of an array of them, are kept."""
        assert self.flags is not None
        up, down = self.route.ratio.as_integer_ratio()
        return sample * up // down + self.flags.lag

    def _feed(self, is_last: bool) -> None:
        route, fresh = self.route, self._inputs.between(self._fed, self._inputs.end)
        self._fed, fresh = (
            self._inputs.end,
            hold_gaps(given := torch.cat([self._latest, fresh], -1)),
        )
        if self._is_waiting:
            has_begun = given.isfinite().any(-1, True)
            self.origin = fresh[:, :1].where(self._latest.isnan(), self.origin)
            self._is_waiting = not (has_begun.is_cpu and has_begun.all())
        self._latest = (
            fresh[:, -1:].where(has_begun, torch.nan) if self._is_waiting else fresh[:, -1:]
        )
        parts = (fresh[:, 1:] - self.origin).split(MOST_AT_ONCE, -1)
        for part in parts:
            samples = part if has_float64(route.device) else part.float().to(route.device)
            for stage in self._stages:
                samples = stage(samples, is_last and part is parts[-1])
            samples = samples.to(part.device).to(part.dtype)
            keeps_offset = not route.gives_marks and route.model.keeps_offset
            self._outputs.add(samples + self.origin if keeps_offset else samples)
