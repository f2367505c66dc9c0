"""Call a module that dfbank knows nothing about, and check what it does."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError, is_out_of_memory
from dfbank.nn.batching import NETWORK_LOAD, in_batches
from dfbank.seeding import seeded

# The samples of two signals on which a model is tried, to see whether it mixes them.
PROBE_LENGTH = 1024
ADAPTER_ADVICE = (
    "a method maps (..., time) of any length to the same shape. For a model with a channel axis, "
    "a fixed window or several outputs, use dfbank.nn.Adapter"
)
_ABOUT_SHAPE = re.compile(r"shape|size|dim|channel|unpack|\dD|length", re.I)


class ShapeError(DfbankError, RuntimeError):
    """A model failed on the shape of its input."""


@contextmanager
def advising_on_shape(x: Tensor) -> Iterator[None]:
    """Turn a model's own complaint about the shape of ``x`` into one that says what to do."""
    try:
        yield
    except (RuntimeError, ValueError, IndexError, AssertionError) as error:
        text = " ".join(str(error).split())
        if (
            isinstance(error, DfbankError)
            or is_out_of_memory(error)
            or not _ABOUT_SHAPE.search(text)
        ):
            raise
        raise ShapeError(
            f"the model failed on shape {tuple(x.shape)} ({text[:200]}): {ADAPTER_ADVICE}"
        ) from error


class Caller:
    """Runs a module on ``(signals, time)`` or ``(hearts, leads, time)``, in the module's own dtype.

    The first axis may hold different people. A module whose result for one depends on another, as
    when it takes that axis for leads or normalises the whole batch, gets them one at a time.
    """

    def __init__(self, model: nn.Module) -> None:
        self.model = model
        is_ours = type(model).__module__.startswith("dfbank.nn.baselines")
        self._mixes: bool | None = False if is_ours else None

    def __call__(self, signals: Tensor) -> Tensor:
        signals = signals.to(next(self.model.parameters(), signals).dtype)
        if self._mixes is None and len(signals) > 1 and not torch.compiler.is_compiling():
            self._mixes = not signals.is_meta and self._is_mixing(signals)
            if self._mixes:
                warnings.warn(
                    "this model's result for one signal depends on the others in its batch, so it "
                    "gets each alone: if it reads across the leads of one heart, pass joint=True",
                    stacklevel=2,
                )
        if self._mixes:
            return torch.cat([self._checked(each) for each in signals.split(1)])
        return in_batches(self._checked, signals, NETWORK_LOAD * signals.shape[1:-1].numel())

    def _checked(self, rows: Tensor) -> Tensor:
        with advising_on_shape(rows):
            result = self.model(rows)
        if not isinstance(result, Tensor) or result.numel() != rows.numel():
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise DfbankError(
                f"the model turned shape {tuple(rows.shape)} into {found}: it must return a "
                f"tensor of its input's shape, as {ADAPTER_ADVICE}"
            )
        return result.reshape(rows.shape)

    @torch.no_grad()
    def _is_mixing(self, signals: Tensor) -> bool:
        try:
            return self._depends_on_others(signals[:2, ..., :PROBE_LENGTH])
        except Exception:  # it may take only the shape that it was given
            return self._depends_on_others(signals)

    def _depends_on_others(self, signals: Tensor) -> bool:
        """Noise stands in for the signals, which may be flat or alike."""

        def first_result(batch: Tensor) -> Tensor:
            with seeded(0):
                return self._checked(batch.clone())[0].float()

        noise = torch.randn(
            2, *signals.shape, generator=torch.Generator().manual_seed(0), device="cpu"
        )
        batch, others = noise.to(signals)
        result = first_result(batch)
        change = (first_result(torch.cat([batch[:1], 3 * others[1:] + 1])) - result).abs().max()
        if not change > 1e-4 * result.abs().max():
            return False
        return bool(change > 10 * (first_result(batch) - result).abs().max())
