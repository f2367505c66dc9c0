"""What every denoiser has in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, wraps
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dfbank.beats.detector import BeatDetector
from dfbank.errors import DfbankError
from dfbank.nn.batching import batched_by_length
from dfbank.nn.tunable import Tunable
from dfbank.rates import FS
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import PROMPT_S, STREAMING_S

# Guards divisions by a power. Standardised signals peak at 1, so this is 120 dB down.
TINY_POWER = 1e-12
LONGEST_SETTING_S = 600
LARGEST_SETTING = 1024
# More than a method looks either side of a sample, unless it says otherwise.
REACH_S = 25.0


def _passing_empty_batches(forward: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """FFTs and maxima fail on a batch of no signals, which a filtered dataset may well give."""

    @wraps(forward)
    def run(model: nn.Module, x: Tensor, *arguments: Any, **options: Any) -> Tensor:
        if isinstance(x, Tensor) and not torch.compiler.is_compiling() and 0 in x.shape[:-1]:
            return as_signal(x) + sum(each.sum() for each in model.parameters())  # for a gradient
        return forward(model, x, *arguments, **options)

    return run


class Denoiser(nn.Module):
    """The base class of every method. Subclass it, and write ``forward``.

    ``forward`` maps finite ``(..., time)`` samples at ``fs``, of any length, to a cleaner signal
    of the same shape. ``dfbank.denoise`` does the rest: it resamples, fills gaps, and cuts long
    recordings into chunks. The other attributes declare what more a model can do.

    Attributes:
        settings: the constructor's arguments, which checkpoints store.
        fs: the sampling rate that it works at, in Hz.
        reach_s: the furthest before or after a sample that its result depends on. Chunks
            overlap by this much.
        keeps_offset: whether a constant added to the input is added to the output, or removed.
            None if it is neither, or not known.
        takes_float64: whether it takes float64 beside float32 parameters, and limits its own
            memory. Otherwise it gets a few rows at a time, in its parameters' dtype.
            A subclass does not inherit this.
        takes_any_rate: whether ``forward(x, fs)`` works at the caller's own rate, so that nothing
            is resampled.
        ahead_s, behind_s: for a causal model, the furthest after and before a sample that its
            result depends on. With ``ahead_s`` it can stream. ``behind_s`` defaults to ``reach_s``.
        hop: its stride in samples, if it works in frames and that is no divisor of 32.
        can_stream: whether ``dfbank.Stream`` gives its result as the samples arrive.
        uses_acceleration: whether ``forward`` takes an accelerometer's samples.
        has_beat_head, has_uncertainty, is_joint: whether it is an enhancer whose ``estimate``
            gives beats; gives its expected error; and takes the leads of one heart together.
    """

    architecture: ClassVar[str]
    takes_float64: ClassVar[bool] = False
    fs: float = FS
    keeps_offset: bool | None = None
    takes_any_rate = False
    ahead_s: float | None = None
    behind_s: float | None = None
    hop = 1
    uses_acceleration = False
    has_beat_head = False
    has_uncertainty = False
    is_joint = False
    reach_s = REACH_S

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.takes_float64 = vars(cls).get("takes_float64", False)
        if cls.__module__.startswith("dfbank.") and "forward" in vars(cls):
            cls.forward = _passing_empty_batches(cls.forward)

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings

    @cached_property
    def can_stream(self) -> bool:
        return self.ahead_s is not None

    @property
    def resampling_s(self) -> float:
        """How far the resampler looks ahead on the way in and out, if the model can stream."""
        return STREAMING_S if self.ahead_s is None else PROMPT_S

    def tunables(self) -> dict[str, Tensor]:
        """The present thresholds, masks and weights by name, with gradients if they can learn."""
        parts = self.named_modules()
        return {name: part.value for name, part in parts if isinstance(part, Tunable)}

    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to build it as it now is."""
        return self.settings

    @property
    def beat_detector(self) -> BeatDetector | None:
        """The detector that ``forward`` runs unless it is given ``beats``, if there is one."""
        return None

    def many(self, signals: Sequence[Tensor]) -> list[Tensor]:
        """The result for each of several ``(..., time)`` signals; equal lengths share a batch."""
        return batched_by_length(self, signals)


@contextmanager
def evaluating(model: nn.Module | None) -> Iterator[None]:
    """Put a module in eval mode, and afterwards each of its parts back in the mode it had."""
    training = [] if model is None else [part for part in model.modules() if part.training]
    try:
        if model is not None and training:
            model.eval()
        yield
    finally:
        for part in training:
            part.training = True


def check_positive(**settings: float) -> None:
    """Refuse a setting that is not above zero, or so large that it could exhaust the memory."""
    for name, value in settings.items():
        most = LONGEST_SETTING_S if name.endswith("_s") else LARGEST_SETTING
        if not 0 < value <= most:
            raise DfbankError(f"{name} must be above zero and at most {most}, not {value}")
