"""``Stream``: push samples in as they arrive, and take the result out a fixed time later."""

import math
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.catalogue import check_precision
from dfbank.errors import DfbankError
from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.rates import check_rate
from dfbank.runtime.arrays import as_tensor, nest
from dfbank.runtime.devices import Device, Precision, check_device, has_float64
from dfbank.runtime.lines import Line, Route
from dfbank.runtime.models import MethodLike, check_uncertainty, place
from dfbank.transforms.precision import is_transposed

BEATS = "beats"


class _Flagged(NamedTuple):
    clean: Any
    trusted: Any
    ventricular_run: Any


class Flagged(_Flagged):
    """Denoised samples with their flags, as in what ``enhance`` gives.

    It unpacks as ``clean, trusted, ventricular_run``.

    Attributes:
        resolution: as in ``enhance``, from what was removed up to each sample.
        beats: the R peaks that this push found, as sample indices from the start of the stream,
            in nested lists for several leads.
    """

    resolution: Any = None
    beats: Any = None


class Stream:
    """Gives what ``denoise`` would for the whole signal, however it is cut, in constant memory.

    The one exception is a beat on the signal's very first or last samples, which rounding may
    make the filter-bank detector find in the one and not in the other.

    Args:
        fs: the sampling rate.
        method: by name, checkpoint or module: ``enhancer-live``, which waits a third of a second;
            ``enhancer-small``; ``filterbank``; or a model of your own that states its ``ahead_s``
            and ``behind_s``. ``beats`` gives the R peaks of ``detect_beats(x, fs, "filterbank")``.
        device: where to compute.
        precision: as for ``denoise``.
        low_latency: for ``beats``, decide each within 0.45 s. They are then not quite those of
            ``detect_beats``, and in noise a little worse.
        flags: for an enhancer, give ``Flagged`` samples and beats. The flags depend on the past
            alone, so unlike those of ``enhance`` they never trust a long pause.

    Attributes:
        latency_s: a sample, or a beat on it, comes out once this much more has gone in.

    >>> stream = Stream(250)
    >>> ready = stream.push(np.zeros(1000))
    >>> len(ready), len(stream.flush()), stream.latency_s
    (534, 466, 1.864)
    """

    def __init__(
        self,
        fs: float,
        method: MethodLike = "enhancer-small",
        *,
        device: Device = None,
        precision: Precision = "float32",
        low_latency: bool = False,
        flags: bool = False,
    ) -> None:
        self.fs, precision = check_rate(fs), check_precision(precision)
        model: Any = None
        if method == BEATS:
            self._device = check_device(device or "cpu")
        else:
            model, self._device = place(method, device, torch.device("cpu"))
            if not model.can_stream:
                raise DfbankError(
                    "only enhancer-live, enhancer-small, filterbank without its high-pass, and "
                    "beats can stream: choose one of them, or give your causal model the "
                    "attributes ahead_s and behind_s"
                )
            if low_latency:
                raise DfbankError('low_latency is for the method "beats": choose that, or drop it')
        if flags:
            check_uncertainty(model)
        module = BeatDetector().to(self._device) if model is None else model
        self._route = Route(module, self.fs, self._device, precision, low_latency, flags)
        if model is not None and model.ahead_s is not None and not isinstance(model, LiveEnhancer):
            self._route.check_spans()
        self.latency_s = self._route.delay / self.fs
        self._line: Line | None = None
        self._like, self._is_tensor, self._given = torch.empty(0, dtype=torch.float64), False, 0

    def push(self, chunk: ArrayLike | Tensor) -> Any:
        """Take the next ``(..., time)`` samples, of any length, and return those that are ready.

        They are of the chunk's kind, with NaN where it was not finite. For ``beats`` they are
        sample indices from the start of the stream, in nested lists for several leads.
        """
        samples = as_tensor(chunk, check_layout=False, allow_empty=True).detach()
        shape = samples.shape[:-1]
        if self._line is None:
            _check_layout(samples)
        elif shape != self._like.shape[:-1]:
            raise DfbankError(
                f"a chunk of shape {tuple(samples.shape)} does not continue ones of shape "
                f"{(*self._like.shape[:-1], 'time')}: put time last, or flush first"
            )
        self._like, self._is_tensor = samples.new_empty(*shape, 0), isinstance(chunk, Tensor)
        rows = samples.reshape(math.prod(shape), samples.shape[-1])
        rows = rows.to(self._device if has_float64(self._device) else "cpu").double()
        self._line = self._line or Line(self._route, rows)
        return self._result(self._line, self._line.push(rows))

    def flush(self) -> Any:
        """End the signal and return the rest. The next ``push`` starts a new one."""
        if self._line is None:
            self.push(np.empty(0))
        assert self._line is not None
        result = self._result(self._line, self._line.flush())
        self._line, self._given = None, 0
        return result

    def _result(self, line: Line, rows: Tensor) -> Any:
        first, self._given = self._given, self._given + rows.shape[-1]
        if self._route.gives_marks:
            return self._indices([((row > 0).nonzero()[:, 0] + first).tolist() for row in rows])
        if line.flags is None:
            return self._shaped(rows)[0]
        flags = line.take_flags(first, self._given)
        # Zero times a gap's NaN is NaN, which is not above zero.
        trusted, run, resolution = self._shaped(torch.add(flags, rows[:, None], alpha=0), 3)
        result = Flagged(self._shaped(rows)[0], trusted > 0, run > 0)
        result.resolution, result.beats = resolution, self._indices(line.take_beats())
        return result

    def _shaped(self, rows: Tensor, count: int = 1) -> list[Any]:
        """Each of ``count`` values of ``(leads, count, time)``, in the chunks' shape and kind."""
        values: Any = rows.to(self._like).reshape(*self._like.shape[:-1], count, rows.shape[-1])
        values = values if self._is_tensor else values.numpy()
        return [values[..., index, :] for index in range(count)]

    def _indices(self, rows: list[list[int]]) -> Any:
        kind: Any = partial(torch.tensor, dtype=torch.long, device=self._like.device)
        kind = kind if self._is_tensor else partial(np.array, dtype=np.int64)
        return nest([kind(row) for row in rows], self._like.shape[:-1])


def _check_layout(samples: Tensor) -> None:
    """A few samples of many patients have the shape of ``(time, leads)`` too, so look at them."""
    if not is_transposed(samples) or not samples.shape[-1] or samples.is_meta:
        return
    problem = f"shape {tuple(samples.shape)} looks like (time, leads), but time must come last"
    if samples.shape[-1] == 1:
        raise DfbankError(
            f"{problem}: transpose it. If it is one sample of many leads, begin with an empty chunk"
        )
    down, along = (samples.diff(dim=dim).abs().nanmean() for dim in (-2, -1))
    if 0 < down < along / 2:
        warnings.warn(f"{problem}: it is taken as {samples.shape[-2]} leads", stacklevel=3)
